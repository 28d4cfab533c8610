"""Keeps an excluded satellite or system out until it has agreed with the rest for the hold time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from monitor.integrity.candidates import ALL_IN_VIEW, Candidate

# A hold that nothing has been able to check for this long is dropped: its satellite has set, most likely.
_FORGET_AFTER_S = 600.0


class _Hold(NamedTuple):
    checked_s: float
    agreeing_since_s: float | None = None


def _letters(satellites: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(satellite[0] for satellite in satellites))


class Holds:
    """A hold is named for a satellite ("G05") or a system ("G"). `satellites` names an epoch's rows."""

    def __init__(self, hold_s: float) -> None:
        self._hold_s = hold_s
        self._holds: dict[str, _Hold] = {}
        self._released: list[str] = []

    @property
    def names(self) -> list[str]:
        return sorted(self._holds)

    def begin_epoch(self, now_s: float) -> None:
        self._holds = {
            name: hold
            for name, hold in self._holds.items()
            if name not in self._released and now_s - hold.checked_s <= max(_FORGET_AFTER_S, self._hold_s)
        }
        self._released = []

    def candidate(self, satellites: Sequence[str]) -> Candidate:
        if not self._holds:
            return ALL_IN_VIEW
        return Candidate(
            frozenset(index for index, letter in enumerate(_letters(satellites)) if letter in self._holds),
            frozenset(row for row, satellite in enumerate(satellites) if satellite in self._holds),
        )

    def update(
        self,
        now_s: float,
        satellites: Sequence[str],
        excluded: Candidate,
        agrees: Callable[[Candidate], bool | None],
    ) -> None:
        if excluded == ALL_IN_VIEW:
            self.interrupt()
            return
        letters = _letters(satellites)
        parts = {letters[index]: Candidate(systems=frozenset([index])) for index in excluded.systems}
        parts |= {satellites[row]: Candidate(satellites=frozenset([row])) for row in excluded.satellites}
        # A system's hold replaces those of its satellites, and agreement must be unbroken.
        holds = {name: _Hold(hold.checked_s) for name, hold in self._holds.items() if name[0] not in parts}
        for name, part in parts.items():
            before = self._holds.get(name)
            agreement = before is not None and agrees(part)
            if before is None or agreement is False:
                holds[name] = _Hold(now_s)
            elif agreement is None:
                holds[name] = _Hold(before.checked_s)
            else:
                since_s = now_s if before.agreeing_since_s is None else before.agreeing_since_s
                holds[name] = _Hold(now_s, since_s)
                if now_s - since_s >= self._hold_s:
                    self._released.append(name)
        self._holds = holds

    def interrupt(self) -> None:
        """An epoch in which nothing could be checked."""
        self._holds = {name: _Hold(hold.checked_s) for name, hold in self._holds.items()}
