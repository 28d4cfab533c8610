"""Solution separations: how far each fault-tolerant estimate lies from least squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from monitor.integrity.hypotheses import Hypotheses, Layout, rotation_columns
from monitor.integrity.model import Fit, Flags, Floats, Indices, LinearModel, fit, norm

# A row with less redundancy than this is checked by no other row.
MIN_REDUNDANCY = 1e-9
# Such a row is harmless only if its weight is rounding too, relative to the least-squares sigma.
_NEGLIGIBLE_WEIGHT = 1e-7


class NoSolutionError(ValueError):
    """The measurements do not determine the position."""


@dataclass(frozen=True, eq=False)
class Separations:
    """The vectors `d_i = s0 - s_i` of every observable hypothesis, for `a` axes and `n` rows.

    They are kept as `d_i = d_block + Σ_k c_k u_k`, since most uses need only norms and projections.
    """

    model: LinearModel
    hypotheses: Hypotheses
    least_squares: Floats  # (a, n): s0
    projector: Floats  # (n, n): R
    redundancy: int
    slope: Floats  # (a, h): σ_Δ = |d_i|, also the worst fault slope
    _block_separation: Floats  # (a, blocks, n)
    _block: Indices  # (h,)
    _steps: tuple[tuple[Floats, Floats], ...]  # c_k (a, h) and u_k (h, n)

    @cached_property
    def sigma_m(self) -> Floats:
        """(a,): the least-squares sigma."""
        return norm(self.least_squares)

    @cached_property
    def tolerant_sigma_m(self) -> Floats:
        """(a, h): σ_i."""
        return np.sqrt(self.sigma_m[:, None] ** 2 + self.slope**2)

    @cached_property
    def vectors(self) -> Floats:
        """(a, h, n): every d_i."""
        vectors = self._block_separation[:, self._block]
        for coefficient, direction in self._steps:
            vectors += coefficient[..., None] * direction
        return vectors

    @cached_property
    def accuracy_variance(self) -> Floats:
        """(a, h): |d_i|² under the accuracy sigmas."""
        ratio = self.model.accuracy_ratio
        return self.slope**2 if ratio is None else self.vectors**2 @ ratio**2

    @cached_property
    def tolerant_bias_m(self) -> Floats:
        """(a, h): the most that nominal biases move each s_i."""
        if self.model.bias is None:
            return np.zeros_like(self.slope)
        return self.bias_m(self.least_squares[:, None] - self.vectors)

    def bias_m(self, weights: Floats) -> Floats:
        bias = self.model.bias
        return np.zeros(weights.shape[:-1]) if bias is None else np.abs(weights) @ bias

    def accuracy_weighted(self, weights: Floats) -> Floats:
        """Weights times the accuracy variances, so that a dot product with them is a covariance."""
        ratio = self.model.accuracy_ratio
        return weights if ratio is None else weights * ratio**2

    def select(self, chosen: Indices) -> Floats:
        """(a, q, n): the d_i of `q` chosen hypotheses on each axis."""
        axes = np.arange(len(self.slope))[:, None]
        vectors: Floats = self._block_separation[axes, self._block[chosen]]
        for coefficient, direction in self._steps:
            vectors += coefficient[axes, chosen][..., None] * direction[chosen]
        return vectors

    def project(self, vectors: Floats) -> Floats:
        """(a, q, h): d_i · v for vectors of shape (a, q, n) or (1, q, n)."""
        products = (vectors @ self._block_separation.swapaxes(1, 2)).take(self._block, axis=-1)
        flat = vectors.reshape(-1, vectors.shape[-1])
        for coefficient, direction in self._steps:
            products += coefficient[:, None] * (flat @ direction.T).reshape(*vectors.shape[:2], -1)
        return products


def _fit_blocks(design: Floats, layout: Layout) -> Fit:
    if not any(layout.block_rotated):
        return fit(design, layout.block_kept)
    # An Earth-orientation error is tolerated by estimating it.
    rows, states = design.shape
    stack = np.zeros((len(layout.block_kept), rows, states + 2 * max(map(len, layout.block_rotated))))
    for block, rotated in zip(stack, layout.block_rotated, strict=True):
        block[:, : states + 2 * len(rotated)] = np.hstack([design, rotation_columns(design, rotated)])
    return fit(stack, layout.block_kept)


def _remove_single_rows(
    weights: Floats, projectors: Floats, layout: Layout, negligible: Floats
) -> tuple[list[tuple[Floats, Floats]], Floats, Flags]:
    """Rank-one updates of each hypothesis's block: the steps, their variance, and what stays observable."""
    count, row_count = len(layout.block), projectors.shape[-1]
    starts = np.arange(count) * row_count
    weights, projectors = weights.reshape(len(weights), -1), projectors.reshape(-1, row_count)
    steps: list[tuple[Floats, Floats]] = []
    inverse_pivots: list[Floats] = []
    variance = np.zeros((len(weights), count))
    observable = np.ones(count, dtype=bool)
    for rows, present in zip(layout.single_rows, layout.has_step, strict=True):
        in_block, own_entry = layout.block * row_count + rows, starts + rows
        direction, weight = projectors.take(in_block, axis=0), weights.take(in_block, axis=1)
        for (coefficient, earlier), inverse_pivot in zip(steps, inverse_pivots, strict=True):
            overlap = earlier.take(own_entry)
            direction -= earlier * (overlap * inverse_pivot)[:, None]
            weight -= coefficient * overlap
        pivot = direction.take(own_entry)
        checked = pivot > MIN_REDUNDANCY
        if not checked.all():
            observable &= checked | ~present | (np.abs(weight) <= negligible).all(axis=0)
        inverse_pivots.append((checked & present) / np.maximum(pivot, MIN_REDUNDANCY))
        steps.append((weight * inverse_pivots[-1], direction))
        variance += weight * steps[-1][0]
    return steps, variance, observable


@lru_cache(maxsize=16)
def _observable_only(hypotheses: Hypotheses, observable: bytes) -> Hypotheses:
    return hypotheses.only(np.frombuffer(observable, dtype=bool))


def separate(model: LinearModel, hypotheses: Hypotheses, axes: Sequence[int]) -> Separations:
    """A hypothesis that leaves one of the axes undetermined is dropped, and its prior is unmonitored."""
    layout, axes = hypotheses.layout, list(axes)
    blocks = _fit_blocks(model.design, layout)
    block_observable = np.logical_and.reduce(blocks.observable[:, axes], axis=1)
    if not block_observable[0]:
        raise NoSolutionError("the satellites do not determine a position")
    weights = np.ascontiguousarray(blocks.weights[:, axes].swapaxes(0, 1))
    least_squares = weights[:, 0]
    negligible = _NEGLIGIBLE_WEIGHT * norm(least_squares)[:, None]
    steps, variance, observable = _remove_single_rows(weights, blocks.projector, layout, negligible)
    block_separation, block = weights[:, :1] - weights, layout.block
    variance += np.vecdot(block_separation, block_separation).take(block, axis=1)
    observable &= block_observable[block]
    if not observable.all():
        hypotheses = _observable_only(hypotheses, observable.tobytes())
        steps = [(coefficient[:, observable], direction[observable]) for coefficient, direction in steps]
        variance, block = variance[:, observable], block[observable]
    return Separations(
        model,
        hypotheses,
        least_squares,
        blocks.projector[0],
        int(blocks.redundancy[0]),
        np.sqrt(variance),
        block_separation,
        block,
        tuple(steps),
    )
