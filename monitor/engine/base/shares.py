"""How the solutions with carrier, with code and alone share one integrity risk."""

from collections.abc import Sequence
from functools import lru_cache

from monitor.engine.holds import letters_of
from monitor.integrity.exclusion import Judge
from monitor.integrity.exclusion.threats import Threats

FIRST_SHARE, CODE_SHARE, ALONE_SHARE = 0.9, 0.05, 0.05
LEAST_REST = 0.05


@lru_cache(maxsize=16)
def _never_monitored(threats: Threats) -> dict[int, float]:
    """The prior of each system whose own fault is wholly among the unmonitored."""
    hypotheses, found = threats.hypotheses, {}
    for system in threats.unguarded:
        members = threats.systems[system]
        lines = hypotheses.faults.signatures[:, : threats.satellite_count]
        same = lines[:, sorted(members)].all(axis=1) & (lines.sum(axis=1) == len(members))
        if len(members) > 1 and not hypotheses.priors[same].any():
            own = (event for event in threats.events if event.rows == members and not event.earth_orientation)
            found[system] = min(event.prior for event in own)
    return found


def _by_letter(judge: Judge, satellites: Sequence[str]) -> dict[str, float]:
    letters = letters_of(satellites)
    return {letters[system]: prior for system, prior in _never_monitored(judge.threats).items()}


def rest_of_risk(
    alone: Judge, alone_satellites: Sequence[str], based: Judge, satellites: Sequence[str]
) -> float:
    """What is left of the whole by the faults that either solution leaves unmonitored."""
    if alone.unmonitored_part >= 1:  # it can have no level, and so takes no risk
        return 1 - based.unmonitored_part
    # A system's fault and no other, as a rule that of GPS, is one event however many leave it unmonitored.
    ours, theirs = _by_letter(based, satellites), _by_letter(alone, alone_satellites)
    twice = sum(min(prior, theirs.get(letter, 0.0)) for letter, prior in ours.items())
    twice *= (
        alone.threats.hypotheses.p_fault_free * based.threats.hypotheses.p_fault_free / based.threats.risk
    )
    return 1 - alone.unmonitored_part - based.unmonitored_part + twice
