"""Removing single satellites from fitted blocks, for all hypotheses at once and without refitting.

Each solves `(Aᵀ R A) x = Aᵀ s` in its hypothesis's block. Weights are (a, blocks, n). Projectors are
(blocks, n, n), or (a, blocks, n, n) for a stack of geometries.
"""

from typing import NamedTuple

import numpy as np

from monitor.integrity.faults import Layout
from monitor.integrity.model import MIN_REDUNDANCY, Bundles, Flags, Floats, Indices, norm

# A row without redundancy is harmless only if its weight, over the least-squares sigma, is rounding too.
_NEGLIGIBLE_WEIGHT = 1e-7
# The ridge lets a satellite's rows be dependent. It may leave them this much weight, measured alike.
_RIDGE, _NEGLIGIBLE_LEAK = 1e-10, 1e-5


class Removal(NamedTuple):
    """A separation is its block's, plus each step's multiple of a row of that block's projector."""

    rows: Indices  # (steps, h), among the rows of all blocks
    multiples: list[Floats]  # (a, h) for each step
    variance: Floats  # (a, h): what they add to |d_i|²
    blind: Flags | None  # (a, h): the estimate needs a removed row; None if none does


class _Step(NamedTuple):
    overlaps: list[Floats]  # with each earlier step
    inverse_pivot: Floats  # 0 where the row is absent or has no redundancy
    multiple: Floats


def remove_rows(weights: Floats, projectors: Floats, layout: Layout) -> Removal:
    """By elimination, for satellites of one row."""
    rows, entries = layout.places(projectors.shape[-1])
    seen = projectors.reshape(*projectors.shape[:-3], -1).take(entries, axis=-1)
    removed = weights.reshape(len(weights), -1).take(rows, axis=1)
    steps: list[_Step] = []
    variance, blind = np.zeros((len(weights), len(layout.block))), None
    for number, present in enumerate(layout.has_step):
        first = number * (number + 1) // 2
        pivot, weight = seen[..., first + number, :], removed[:, number]
        overlaps: list[Floats] = []
        for index, earlier in enumerate(steps):
            overlap = seen[..., first + index, :]
            for before, theirs, ours in zip(steps, earlier.overlaps, overlaps, strict=False):
                overlap = overlap - theirs * ours * before.inverse_pivot
            overlaps.append(overlap)
            pivot = pivot - overlap * overlap * earlier.inverse_pivot
            weight = weight - overlap * earlier.multiple
        checked = present & (pivot > MIN_REDUNDANCY)
        if np.count_nonzero(unchecked := present ^ checked):
            needed = unchecked & (np.abs(weight) > _NEGLIGIBLE_WEIGHT * norm(weights[:, :1]))
            blind = needed if blind is None else blind | needed
        inverse_pivot = checked / np.maximum(pivot, MIN_REDUNDANCY)
        steps.append(_Step(overlaps, inverse_pivot, weight * inverse_pivot))
        variance += weight * steps[-1].multiple
    multiples = [step.multiple for step in steps]
    for later in range(len(steps) - 1, 0, -1):
        for index, overlap in enumerate(steps[later].overlaps):
            multiples[index] -= multiples[later] * (overlap * steps[index].inverse_pivot)
    return Removal(rows, multiples, variance, blind)


def remove_bundles(weights: Floats, projectors: Floats, layout: Layout, bundles: Bundles) -> Removal:
    """By one small solve for each hypothesis, for satellites of several rows."""
    row_count, shape = projectors.shape[-1], (len(layout.block), len(layout.has_step) * bundles.rows.shape[1])
    own_rows = bundles.rows[layout.single_rows.T].reshape(shape)
    present = (bundles.present[layout.single_rows.T] & layout.has_step.T[..., None]).reshape(shape)
    rows = layout.block[:, None] * row_count + own_rows
    seen = projectors.take((rows * row_count)[:, :, None] + own_rows[:, None])
    seen *= present[:, :, None] & present[:, None]
    np.einsum("hii->hi", seen)[...] += _RIDGE
    removed = weights.reshape(len(weights), -1).take(rows, axis=1) * present
    multiples = np.linalg.solve(seen, removed.transpose(1, 2, 0)).transpose(2, 0, 1)
    return Removal(
        np.ascontiguousarray(rows.T),
        list(np.ascontiguousarray(multiples.transpose(2, 0, 1))),
        np.abs(np.vecdot(removed, multiples)),
        ~(_RIDGE * norm(multiples) <= _NEGLIGIBLE_LEAK * norm(weights[:, :1])),
    )
