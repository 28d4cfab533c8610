"""Fault hypotheses: combinations of independent events, each a prior and a subspace of the measurements."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np

from monitor.integrity.model import EAST, NORTH, Flags, Floats, Indices

# Whatever lies beyond this many hypotheses stays unmonitored, which bounds the time of an epoch.
MAX_HYPOTHESES = 5000


class FaultEvent(NamedTuple):
    """Something that goes wrong: any errors on `rows`, or on them a rotation of the Earth."""

    prior: float
    rows: frozenset[int]
    earth_orientation: bool = False


class Fault(NamedTuple):
    """A subspace of the measurements. The split of its free rows in two serves speed alone."""

    group_rows: frozenset[int] = frozenset()
    single_rows: frozenset[int] = frozenset()
    rotated: frozenset[frozenset[int]] = frozenset()  # the rows of each Earth-orientation error

    @property
    def rows(self) -> frozenset[int]:
        return self.group_rows | self.single_rows

    def basis(self, design: Floats) -> Floats:
        """The matrix A whose columns span the fault."""
        units = np.eye(len(design))[:, sorted(self.rows)]
        return np.hstack([units, rotation_columns(design, self.rotated)])


def rotation_columns(design: Floats, rotated: Iterable[frozenset[int]]) -> Floats:
    """Perea: a wrong Earth orientation acts on the satellites that share it as a horizontal shift."""
    columns = [np.zeros((len(design), 0))]
    for rows in sorted(map(sorted, rotated)):
        columns.append(design[:, [EAST, NORTH]] * np.isin(np.arange(len(design)), rows)[:, None])
    return np.hstack(columns)


class Layout(NamedTuple):
    """Hypotheses as a few blocks that are refitted, each followed by the removal of single rows."""

    block_kept: Flags  # (blocks, rows); the first block is the full solution
    block_rotated: tuple[frozenset[frozenset[int]], ...]
    block: Indices  # (hypotheses,)
    single_rows: Indices  # (steps, hypotheses)
    has_step: Flags  # (steps, hypotheses); false where `single_rows` is padding


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The monitored faults of a solution that leaves out the `excluded` rows."""

    row_count: int
    faults: tuple[Fault, ...]
    priors: Floats
    p_fault_free: float
    p_unmonitored: float
    excluded: frozenset[int] = frozenset()

    @cached_property
    def layout(self) -> Layout:
        blocks = {(Fault().group_rows, Fault().rotated): 0}
        block = [blocks.setdefault((fault.group_rows, fault.rotated), len(blocks)) for fault in self.faults]
        kept = np.ones((len(blocks), self.row_count), dtype=bool)
        for index, (group_rows, _) in enumerate(blocks):
            kept[index, list(group_rows | self.excluded)] = False
        steps = max((len(fault.single_rows) for fault in self.faults), default=0)
        padded = [
            sorted(fault.single_rows) + [-1] * (steps - len(fault.single_rows)) for fault in self.faults
        ]
        rows = np.array(padded, dtype=np.intp).reshape(len(self.faults), steps).T.copy()
        rotated = tuple(rotated for _, rotated in blocks)
        return Layout(kept, rotated, np.array(block, dtype=np.intp), np.maximum(rows, 0), rows >= 0)

    @cached_property
    def distinct_priors(self) -> tuple[Floats, Indices]:
        """The few values that occur, and each hypothesis's index into them."""
        return np.unique(self.priors, return_inverse=True)

    def only(self, chosen: Flags) -> "Hypotheses":
        """Without the other hypotheses, whose priors become unmonitored."""
        return Hypotheses(
            self.row_count,
            tuple(fault for fault, keep in zip(self.faults, chosen.tolist(), strict=True) if keep),
            self.priors[chosen],
            self.p_fault_free,
            self.p_unmonitored + float(self.priors[~chosen].sum()),
            self.excluded,
        )

    def without(self, excluded: frozenset[int]) -> "Hypotheses":
        """Every hypothesis joined with an excluded set. Those inside it are no longer faults."""
        remainders = (
            Fault(
                fault.group_rows - excluded,
                fault.single_rows - excluded,
                frozenset(rows - excluded for rows in fault.rotated if rows - excluded),
            )
            if not (excluded.isdisjoint(fault.single_rows) and not fault.group_rows and not fault.rotated)
            else fault
            for fault in self.faults
        )
        priors = _merged(zip(remainders, self.priors.tolist(), strict=True))
        p_fault_free = self.p_fault_free + priors.pop(Fault(), 0.0)
        return _table(self.row_count, priors.items(), p_fault_free, self.p_unmonitored, excluded)


def _table(
    row_count: int,
    entries: Iterable[tuple[Fault, float]],
    p_fault_free: float,
    p_unmonitored: float,
    excluded: frozenset[int] = frozenset(),
) -> Hypotheses:
    listed = list(entries)
    priors = np.array([prior for _, prior in listed], dtype=float)
    faults = tuple(fault for fault, _ in listed)
    return Hypotheses(row_count, faults, priors, p_fault_free, p_unmonitored, excluded)


def _merged(entries: Iterable[tuple[Fault, float]]) -> dict[Fault, float]:
    first: dict[tuple[frozenset[int], frozenset[frozenset[int]]], Fault] = {}
    priors: dict[Fault, float] = {}
    for fault, prior in entries:
        same = first.setdefault((fault.rows, fault.rotated), fault)
        priors[same] = priors.get(same, 0.0) + prior
    return priors


def _fault_of(events: Iterable[FaultEvent]) -> Fault:
    group_rows, single_rows, rotated = Fault()
    for event in events:
        if event.earth_orientation:
            rotated |= {event.rows}
        elif len(event.rows) > 1:
            group_rows |= event.rows
        else:
            single_rows |= event.rows
    if rotated:
        rotated = frozenset(rows for rows in rotated if not rows <= group_rows)
    return Fault(group_rows, single_rows - group_rows, rotated)


def _possible(events: Iterable[FaultEvent]) -> list[FaultEvent]:
    return [event for event in events if event.prior > 0 and event.rows]


def _p_fault_free_and_not(events: Iterable[FaultEvent]) -> tuple[float, float]:
    logarithm = math.fsum(math.log1p(-event.prior) for event in events)
    return math.exp(logarithm), -math.expm1(logarithm)


def _odds(events: Iterable[FaultEvent]) -> float:
    return math.prod(event.prior / (1 - event.prior) for event in events)


def all_combinations(events: Sequence[FaultEvent], row_count: int, max_faults: int) -> Hypotheses:
    """One hypothesis for each combination of up to `max_faults` events, none merged."""
    events = _possible(events)
    p_fault_free, p_fault = _p_fault_free_and_not(events)
    entries = [
        (_fault_of(chosen), p_fault_free * _odds(chosen))
        for count in range(1, max_faults + 1)
        for chosen in combinations(events, count)
    ]
    p_unmonitored = max(p_fault - math.fsum(prior for _, prior in entries), 0.0)
    return _table(row_count, entries, p_fault_free, p_unmonitored)


def _classes_by_odds(kinds: list[list[FaultEvent]]) -> Iterator[tuple[float, tuple[int, ...]]]:
    """How many events to take of each kind (events of equal prior), likeliest first."""
    frontier = {(0,) * len(kinds): 1.0}
    seen = set(frontier)
    while frontier:
        counts = max(frontier, key=frontier.__getitem__)
        odds = frontier.pop(counts)
        if any(counts):
            yield odds, counts
        for index, kind in enumerate(kinds):
            more = (*counts[:index], counts[index] + 1, *counts[index + 1 :])
            if more[index] <= len(kind) and more not in seen:
                seen.add(more)
                frontier[more] = odds * _odds(kind[:1])


def _members(kinds: list[list[FaultEvent]], counts: tuple[int, ...]) -> list[tuple[FaultEvent, ...]]:
    members: list[tuple[FaultEvent, ...]] = [()]
    for kind, count in zip(kinds, counts, strict=True):
        members = [begun + more for begun in members for more in combinations(kind, count)]
    return members


@lru_cache(maxsize=16)
def likeliest(events: tuple[FaultEvent, ...], row_count: int, p_unmonitored_goal: float) -> Hypotheses:
    """Hypotheses in order of prior until the rest is below the goal; equal subspaces are merged.

    Every single event is tested. One too unlikely to be needed gets the prior 0 and is paid for as
    unmonitored, once, and not again by each axis and each exclusion candidate.
    """
    possible = sorted(_possible(events), key=lambda event: event.prior)
    kinds = [list(kind) for _, kind in groupby(possible, key=lambda event: event.prior)]
    p_fault_free, p_unmonitored = _p_fault_free_and_not(possible)
    entries = [(_fault_of([event]), 0.0) for event in possible]
    for odds, counts in _classes_by_odds(kinds):
        size = math.prod(math.comb(len(kind), count) for kind, count in zip(kinds, counts, strict=True))
        if p_unmonitored <= p_unmonitored_goal or len(entries) + size > MAX_HYPOTHESES:
            break
        entries += [(_fault_of(chosen), p_fault_free * odds) for chosen in _members(kinds, counts)]
        p_unmonitored -= size * p_fault_free * odds
    return _table(row_count, _merged(entries).items(), p_fault_free, max(p_unmonitored, 0.0))
