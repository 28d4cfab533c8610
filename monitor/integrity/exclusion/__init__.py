"""Which satellites and systems to leave out, and what that costs. `Judge` is the way in."""

from monitor.integrity.exclusion.judge import Judge
from monitor.integrity.exclusion.verdict import Policy, Verdict

__all__ = ["Judge", "Policy", "Verdict"]
