"""Figures that need a word of warning."""

from dataclasses import dataclass

from monitor.integrity.method import Assessment


@dataclass(frozen=True)
class QualifiedAssessment(Assessment):
    """An assessment with sentences that must be shown beside it."""

    caveats: tuple[str, ...] = ()
