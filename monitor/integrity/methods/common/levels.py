"""The level at which any falling risk meets its budget."""

from collections.abc import Callable

import numpy as np

from monitor.integrity.model import Floats

# The search ends once the risk is this close below its budget, or the level is known this well.
_RISK_TOLERANCE = 0.003
_LEVEL_TOLERANCE = 1e-5
_MAX_STEPS = 100
# A first idea of d ln(risk) / d ln(level); for one normal tail at 1e-7 it is -28.
_USUAL_GRADIENT = -20.0


def least_level_m(risk_at: Callable[[Floats], Floats], budget: Floats, guess_m: Floats) -> Floats:
    """By secants on the logarithms, inside a bracket. The guess is positive; all arrays are one batch.

    As with `Tails.level_m`, the answer is a level whose risk was found within the budget, or infinity.
    """
    aim = np.log(budget * (1 - _RISK_TOLERANCE / 2))
    trial = np.log(guess_m)
    low, high = np.full_like(trial, -np.inf), np.full_like(trial, np.inf)
    last, last_excess, last_step = trial, np.zeros_like(trial), np.full_like(trial, np.inf)
    for count in range(_MAX_STEPS):
        risk = risk_at(np.exp(trial))
        within = risk <= budget
        low, high = np.where(within, low, trial), np.where(within, trial, high)
        done = (within & (risk >= budget * (1 - _RISK_TOLERANCE))) | (high - low < _LEVEL_TOLERANCE)
        if done.all():
            break
        excess = np.log(risk + 1e-300) - aim
        with np.errstate(divide="ignore", invalid="ignore"):
            gradient = (excess - last_excess) / (trial - last) if count else _USUAL_GRADIENT
            step = -excess / gradient
        floor, ceiling = np.maximum(low, trial - 1), np.minimum(high, trial + 1)
        # On a plateau the secant is no guide, and between two of them it crawls: bisect there.
        crawling = np.isfinite(high - low) & (np.abs(step) > 0.7 * np.abs(last_step)) & (count % 2 == 1)
        trusted = (trial + step > floor) & (trial + step < ceiling) & ~crawling
        last, last_excess = trial, excess
        trial = np.where(done, trial, np.where(trusted, trial + step, (floor + ceiling) / 2))
        last_step = trial - last
    return np.exp(high)
