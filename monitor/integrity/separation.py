"""Solution separations: how far each fault-tolerant estimate lies from least squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from monitor.integrity.faults import Layout, rotation_columns
from monitor.integrity.hypotheses import Hypotheses
from monitor.integrity.model import (
    MIN_REDUNDANCY,
    Bundles,
    Fit,
    Flags,
    Floats,
    Indices,
    LinearModel,
    fit,
    norm,
)

# A row without redundancy is harmless only if its weight, over the least-squares sigma, is rounding too.
NEGLIGIBLE_WEIGHT = 1e-7
# The ridge lets a satellite's rows be dependent. It may leave them so many negligible weights.
_RIDGE, _NEGLIGIBLE_LEAK = 1e-10, 100.0


class NoSolutionError(ValueError):
    """The measurements do not determine the position."""


@dataclass(frozen=True, eq=False)
class Separations:
    """The vectors `d_i = s0 - s_i` of every observable hypothesis, for `a` axes and `n` rows.

    Each is kept as its block's separation plus multiples of a few rows of that block's projector, since
    most uses need only norms and projections.
    """

    model: LinearModel
    hypotheses: Hypotheses
    least_squares: Floats  # (a, n): s0
    projector: Floats  # (n, n): R
    redundancy: int
    slope: Floats  # (a, h): σ_Δ = |d_i|, also the worst fault slope
    _block_separation: Floats  # (a, blocks, n)
    _block: Indices  # (h,)
    _projector_rows: Floats  # (blocks * n, n)
    _steps: tuple[tuple[Floats, Indices], ...]  # the multiples (a, h) of those rows (h,)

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
        for multiple, rows in self._steps:
            vectors += multiple[..., None] * self._projector_rows[rows]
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
        vectors: Floats = self._block_separation[axes, self._block.take(chosen)]
        for multiple, rows in self._steps:
            vectors += multiple[axes, chosen][..., None] * self._projector_rows.take(
                rows.take(chosen), axis=0
            )
        return vectors

    def project(self, vectors: Floats) -> Floats:
        """(a, q, h): d_i · v for vectors of shape (a, q, n) or (1, q, n)."""
        products = (vectors @ self._block_separation.swapaxes(1, 2)).take(self._block, axis=-1)
        projected = vectors @ self._projector_rows.T
        for multiple, rows in self._steps:
            products += multiple[:, None] * projected.take(rows, axis=-1)
        return products


def fit_blocks(design: Floats, layout: Layout, kept: Flags) -> Fit:
    """The blocks follow any leading axes of `design`."""
    design = design[..., None, :, :]
    if not any(layout.block_rotated):
        return fit(design, kept)
    # An Earth-orientation error is tolerated by estimating it.
    *leading, _, rows, states = design.shape
    stack = np.zeros(
        (*leading, len(layout.block_kept), rows, states + 2 * max(map(len, layout.block_rotated)))
    )
    stack[..., :states] = design
    for block, rotated in enumerate(layout.block_rotated):
        stack[..., block, :, states : states + 2 * len(rotated)] = rotation_columns(
            design[..., 0, :, :], rotated
        )
    return fit(stack, kept)


class _Step(NamedTuple):
    """The removal of one more row under each hypothesis."""

    rows: Indices  # among the rows of all blocks
    overlaps: list[Floats]  # with each earlier step
    inverse_pivot: Floats  # 0 where the row is absent or has no redundancy
    multiple: Floats


def _remove_single_rows(
    weights: Floats, projectors: Floats, layout: Layout, negligible: Floats
) -> tuple[list[tuple[Floats, Indices]], Floats, Flags]:
    """Solves `(Aᵀ R A) x = Aᵀ s` in each hypothesis's block by elimination, for all of them at once.

    Gives each x with its rows, the variance that they add, and which hypotheses stay observable.
    """
    row_count, weights = projectors.shape[-1], weights.reshape(len(weights), -1)
    steps: list[_Step] = []
    variance = np.zeros((len(weights), len(layout.block)))
    observable = np.ones(len(layout.block), dtype=bool)
    for own_rows, present in zip(layout.single_rows, layout.has_step, strict=True):
        rows = layout.block * row_count + own_rows
        pivot, weight = projectors.take(rows * row_count + own_rows), weights.take(rows, axis=1)
        overlaps: list[Floats] = []
        for earlier in steps:
            overlap = projectors.take(earlier.rows * row_count + own_rows)
            for first, theirs, ours in zip(steps, earlier.overlaps, overlaps, strict=False):
                overlap -= theirs * ours * first.inverse_pivot
            overlaps.append(overlap)
            pivot -= overlap * overlap * earlier.inverse_pivot
            weight -= overlap * earlier.multiple
        checked = present & (pivot > MIN_REDUNDANCY)
        if (unchecked := present ^ checked).any():
            observable &= ~unchecked | (np.abs(weight) <= negligible).all(axis=0)
        inverse_pivot = checked / np.maximum(pivot, MIN_REDUNDANCY)
        steps.append(_Step(rows, overlaps, inverse_pivot, weight * inverse_pivot))
        variance += weight * steps[-1].multiple
    multiples = [step.multiple for step in steps]
    for later in reversed(range(len(steps))):
        for index, overlap in enumerate(steps[later].overlaps):
            multiples[index] -= multiples[later] * (overlap * steps[index].inverse_pivot)
    return (
        [(multiple, step.rows) for multiple, step in zip(multiples, steps, strict=True)],
        variance,
        observable,
    )


def _remove_bundles(
    weights: Floats, projectors: Floats, layout: Layout, negligible: Floats, bundles: Bundles
) -> tuple[list[tuple[Floats, Indices]], Floats, Flags]:
    """The same for satellites with several rows, by one small solve for each hypothesis."""
    row_count, count = projectors.shape[-1], len(layout.block)
    own_rows = bundles.rows[layout.single_rows.T].reshape(count, -1)
    present = (bundles.present[layout.single_rows.T] & layout.has_step.T[..., None]).reshape(count, -1)
    rows = layout.block[:, None] * row_count + own_rows
    seen = projectors.take((rows * row_count)[:, :, None] + own_rows[:, None])
    seen *= present[:, :, None] & present[:, None]
    np.einsum("hii->hi", seen)[...] += _RIDGE
    weight = weights.reshape(len(weights), -1).take(rows, axis=1) * present
    multiples = np.linalg.solve(seen, weight.transpose(1, 2, 0)).transpose(2, 0, 1)
    observable = np.logical_and.reduce(_RIDGE * norm(multiples) <= _NEGLIGIBLE_LEAK * negligible)
    steps = list(zip(np.ascontiguousarray(multiples.transpose(2, 0, 1)), rows.T, strict=True))
    return steps, np.abs(np.vecdot(weight, multiples)), observable


@lru_cache(maxsize=16)
def _observable_only(hypotheses: Hypotheses, observable: bytes) -> Hypotheses:
    return hypotheses.only(np.frombuffer(observable, dtype=bool))


def separate(model: LinearModel, hypotheses: Hypotheses, axes: Sequence[int]) -> Separations:
    """A hypothesis that leaves one of the axes undetermined is dropped, and its prior is unmonitored."""
    layout, axes = hypotheses.layout, list(axes)
    blocks = fit_blocks(model.design, layout, model.rows_kept(layout.block_kept))
    block_observable = np.logical_and.reduce(blocks.observable[:, axes], axis=1)
    if not block_observable[0]:
        raise NoSolutionError("the satellites do not determine a position")
    weights = np.ascontiguousarray(blocks.weights[:, axes].swapaxes(0, 1))
    least_squares = weights[:, 0]
    negligible = NEGLIGIBLE_WEIGHT * norm(least_squares)[:, None]
    if model.bundles is None:
        steps, variance, observable = _remove_single_rows(weights, blocks.projector, layout, negligible)
    else:
        steps, variance, observable = _remove_bundles(
            weights, blocks.projector, layout, negligible, model.bundles
        )
    block_separation, block = weights[:, :1] - weights, layout.block
    variance += np.vecdot(block_separation, block_separation).take(block, axis=1)
    observable &= block_observable[block]
    if not observable.all():
        hypotheses = _observable_only(hypotheses, observable.tobytes())
        steps = [(multiple[:, observable], rows[observable]) for multiple, rows in steps]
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
        blocks.projector.reshape(-1, len(model.design)),
        tuple(steps),
    )
