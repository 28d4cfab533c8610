"""Recordings that nobody attacked: what the safeguards cost there, and how often satellites really fail."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from scipy.special import gammaincinv

from benchmarks.tools import print_head, print_row
from monitor.engine.engine import Outcome
from monitor.settings.monitoring import MonitoringSettings
from tests.support.real_data import HONEST
from tests.support.replays import play, recorded

# Ranges that do not agree, as among reflections, accuse nobody. Every other fault does.
_RANGES_DISAGREE = "inconsistent_measurements"
_CONFIDENCE = 0.95


def _played(name: str, settings: dict[str, object] | None = None) -> list[Outcome]:
    return play(recorded.__wrapped__(*HONEST[name][0]), settings, preloaded=True)


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"`{name}` {count}" for name, count in counts.most_common()) or "none"


def _honest_cells(name: str) -> list[object]:
    reports = [outcome.report for outcome in _played(name)]
    protected, before = sum(report.protection is not None for report in reports), HONEST[name][1]
    signs = Counter(sign for report in reports for sign in report.signs)
    faults = Counter(report.reason_code for report in reports if report.state == "fault")
    disagreeing = faults.pop(_RANGES_DISAGREE, 0)
    kept = f"{protected / before:.1%}"
    return [name, len(reports), protected, before, kept, disagreeing, _listed(signs), _listed(faults)]


def kept_and_accused() -> None:
    titles = "Epochs", "Protected", "By 0.1.0", "Kept", "Ranges disagree", "Signs shown", "Accused"
    print_head("Honest recording", *titles)
    with ProcessPoolExecutor() as pool:
        for cells in pool.map(_honest_cells, HONEST):
            print_row(cells)


def _ranges_by_prior(name: str) -> Counter[tuple[float, bool]]:
    """By prior and by whether they were excluded. With no hold, each epoch's own tests decide."""
    systems, counts = MonitoringSettings().systems.by_letter(), Counter()
    for outcome in _played(name, {"tracking.hold_s": 0}):
        if solution := outcome.findings.positioned:
            floors = solution.geometry.prior_floors or [0.0] * len(solution.used)
            for satellite, floor, used in zip(
                solution.geometry.satellites, floors, solution.used, strict=True
            ):
                counts[max(floor, systems[satellite[0]].p_satellite), not used] += 1
    return counts


def _rate_cells(counts: Counter[tuple[float, bool]], prior: float) -> list[object]:
    excluded, ranges = counts[prior, True], counts[prior, True] + counts[prior, False]
    at_most = gammaincinv(excluded + 1, _CONFIDENCE) / ranges  # Poisson's limit
    return [f"{prior:.0e}", ranges, excluded, f"{excluded / ranges:.1e}" if excluded else 0, f"{at_most:.1e}"]


def fault_rates() -> None:
    print_head("Recording", "Prior", "Ranges", "Excluded", "Observed rate", f"At most, at {_CONFIDENCE:.0%}")
    with ProcessPoolExecutor() as pool:
        found = dict(zip(HONEST, pool.map(_ranges_by_prior, HONEST), strict=True))
    quiet = sum((counts for counts in found.values() if not any(key[1] for key in counts)), Counter())
    rows = {name: counts for name, counts in found.items() if any(key[1] for key in counts)}
    for name, counts in (rows | {"The others": quiet, "All": sum(found.values(), Counter())}).items():
        for prior in sorted({prior for prior, _ in counts}):
            print_row([name, *_rate_cells(counts, prior)])
