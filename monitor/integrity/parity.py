"""The parity space, and where each hypothesis's faults lie in it."""

import numpy as np

from monitor.integrity.model import Floats, norm
from monitor.integrity.separation import MIN_REDUNDANCY, Separations

# Below this share of the least-squares sigma a separation has no direction of its own.
_NEGLIGIBLE_SLOPE = 1e-7


def parity_matrix(separations: Separations) -> Floats:
    """(redundancy, n): Q, with `Q H = 0` and `Q Qᵀ = I`."""
    values, vectors = np.linalg.eigh(separations.projector)
    return vectors.T[values > 0.5]


def fault_space(separations: Separations, index: int) -> Floats:
    """(rank, n): orthonormal rows that span the residuals which a hypothesis's faults can cause."""
    columns = separations.hypotheses.faults[index].basis(separations.model.design).T
    columns = columns / np.maximum(norm(columns), 1e-300)[:, None]
    _, sizes, rows = np.linalg.svd(columns @ separations.projector, full_matrices=False)
    space: Floats = rows[sizes**2 > MIN_REDUNDANCY]
    return space


def fault_lines(separations: Separations) -> Floats:
    """(h, n): on the first axis, the unit direction of each hypothesis's worst fault in the residuals.

    It is that of the separation (Joerger 2016, equation 5; 2012, equation 51); zero if none is seen.
    """
    vectors = separations.vectors[0]
    lines = vectors / np.maximum(norm(vectors), 1e-300)[:, None]
    for index in np.flatnonzero(separations.slope[0] < _NEGLIGIBLE_SLOPE * separations.sigma_m[0]):
        lines[index] = fault_space(separations, int(index))[:1].sum(axis=0)
    return lines
