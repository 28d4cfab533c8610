"""What the change of residuals between two epochs says: a step of the antenna, and signals that jumped."""

from typing import NamedTuple

import numpy as np

from monitor.gnss.base.pairing import L1_WAVELENGTH_M, Pairing
from monitor.gnss.constants import Floats
from monitor.integrity.model import Flags

JUMP_SIGMAS = 5.0
# The states are east, north, up, turns of the antenna, and a clock for each system. A turn adds a cycle to
# every carrier.
_FREE, _TURNS, _TURNS_INFORMATION = 1e-6, 3, 0.1
_LEAST_REDUNDANCY = 1e-3


class Step(NamedTuple):
    shift_m: Floats  # east, north, up
    covariance_m2: Floats
    jumped: Flags  # (satellites, bands)


def scatter(pairing: Pairing, change_m: Floats, sigma_m: Floats) -> float:
    """The chi-square about each system's mean. No step explains more, and no signal scores more."""
    seen = np.isfinite(change_m)
    change_m, information = np.where(seen, change_m, 0.0), np.where(seen, sigma_m, np.inf) ** -2
    sums = np.add.reduce([information * change_m, information], axis=2) @ pairing.system
    change_m -= (pairing.system @ (sums[0] / np.maximum(sums[1], _FREE)))[:, None]
    return float(np.vdot(change_m * information, change_m))


def fit_step(pairing: Pairing, slope: Floats, change_m: Floats, sigma_m: Floats) -> Step | None:
    """`slope` is (3, satellites) and `change_m` (satellites, bands). None if most signals disagree."""
    seen = np.isfinite(change_m)
    rows, columns = seen.nonzero()
    jumped = np.zeros_like(seen)
    if not len(rows):
        return None
    system, values = pairing.system[rows], change_m[seen]
    values -= system @ (values @ system / np.maximum(system.sum(axis=0), 1))
    turn_m = pairing.wavelength_m[seen] - L1_WAVELENGTH_M
    design = np.concatenate([slope.T[rows], turn_m[:, None], system, values[:, None]], axis=1)
    design /= (sigma_m * seen)[seen][:, None]
    design, values = design[:, :-1], design[:, -1]
    prior = _FREE * np.eye(design.shape[1])
    prior[_TURNS, _TURNS] = _TURNS_INFORMATION
    for _ in range(len(rows) // 2 + 1):
        covariance = np.linalg.inv(design.T @ design + prior).astype(float, copy=False)
        weights = design @ covariance
        solution = values @ weights
        redundancy = np.maximum(1 - np.vecdot(weights, design), _LEAST_REDUNDANCY)
        scores = (values - design @ solution) ** 2 / redundancy
        worst = scores.argmax()
        if scores[worst] <= JUMP_SIGMAS**2:
            return Step(solution[:3], covariance[:3, :3], jumped)
        jumped[rows[worst], columns[worst]] = True
        design[worst], values[worst] = 0.0, 0.0
    return None
