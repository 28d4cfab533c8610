"""Normal tails within 0.3%, in single precision: several times cheaper, and for searches only."""

import math

import numpy as np

from monitor.integrity.model import Floats
from monitor.integrity.tails import Tails

# Ten sigmas out a term is below any budget, and still a number in single precision.
_LARGEST_SQUARE = 100.0
_ROOT_TAU = math.sqrt(math.tau)


def single(values: Floats) -> Floats:
    narrow: Floats = values.astype("f4")
    return narrow


def _tail_and_density(tails: Tails, level_m: Floats) -> tuple[Floats, Floats]:
    """Börjesson and Sundberg's approximation of Q, and the density without its constant."""
    deviation = (level_m[..., None] - tails.offset_m) / tails.sigma_m
    squared = np.minimum(deviation * deviation, _LARGEST_SQUARE)
    density = np.exp(-0.5 * squared)
    beyond = density / (0.661 * _ROOT_TAU * np.abs(deviation) + 0.339 * _ROOT_TAU * np.sqrt(squared + 5.51))
    return np.subtract(1, beyond, out=beyond, where=deviation < 0), density


def rough_terms(tails: Tails, level_m: Floats) -> Floats:
    return tails.weight * _tail_and_density(tails, level_m)[0]


def rough_newton_step(tails: Tails, level_m: Floats, budget: Floats) -> Floats:
    """The next level, as `Tails.newton_step` finds it."""
    tail, density = _tail_and_density(tails, level_m)
    risk = np.vecdot(tail, tails.weight)
    decay = np.vecdot(density / tails.sigma_m, tails.weight)
    next_m: Floats = level_m + np.log(risk / budget) * (_ROOT_TAU * risk / decay)
    return next_m
