"""The settings in the integrity core's terms: method, budgets and fault events."""

from functools import lru_cache

import numpy as np

from drivers.errors import UsageError
from monitor.integrity.exclusion import Policy
from monitor.integrity.hypotheses import FaultEvent
from monitor.integrity.method import Feature
from monitor.integrity.methods import MODULES, method_named
from monitor.settings.monitoring import MonitoringSettings
from monitor.settings.sections.budgets import SystemsSettings


def _features_in(settings: MonitoringSettings) -> dict[Feature, str]:
    """Those in use, each with the setting that asks for it."""
    systems = settings.systems.by_letter().values()
    uses = (
        (Feature.BIAS, "errors.bias_m", settings.errors.bias_m > 0),
        (Feature.ACCURACY_SIGMA, "errors.accuracy_ratio", settings.errors.accuracy_ratio < 1),
        (Feature.MONITOR_THRESHOLD, "limits.monitor_threshold_m", settings.limits.monitor_threshold_m),
        (
            Feature.ACCURACY_LIMIT,
            "limits.vertical_accuracy_sigma_m",
            settings.limits.vertical_accuracy_sigma_m,
        ),
        (Feature.EARTH_ORIENTATION, "risk.p_eop_all_systems", settings.risk.p_eop_all_systems),
        (Feature.EARTH_ORIENTATION, "systems.*.p_eop", any(system.p_eop for system in systems)),
    )
    return {feature: key for feature, key, in_use in uses if in_use}


def policy_from(settings: MonitoringSettings) -> Policy:
    method = method_named(settings.method) if settings.method in MODULES else None
    if method is None or method.design is None:
        live = ", ".join(name for name in MODULES if method_named(name).design)
        problem = "is not known" if method is None else "is for `raimd geometry` and studies only"
        raise UsageError(f"the method {settings.method!r} {problem}; choose one of {live}")
    for feature, key in _features_in(settings).items():
        if feature not in method.supports:
            raise UsageError(
                f"the method {settings.method} cannot support {feature.value} ({key}, with the profile "
                f"{settings.profile}); change that setting or use ib-odo"
            )
    risk, accuracy_limit_m = settings.risk, settings.limits.vertical_accuracy_sigma_m
    horizontal_share, inflation = (1 - risk.vertical_share) / 2, risk.max_sigma_inflation
    return Policy(
        method.design,
        risk.integrity / risk.samples,
        risk.false_alert / risk.samples,
        np.array([horizontal_share, horizontal_share, risk.vertical_share]),
        risk.exclusion_share,
        risk.unmonitored_share,
        np.array([inflation, inflation, np.inf if accuracy_limit_m else inflation]),
        np.array([np.inf, np.inf, accuracy_limit_m or np.inf]),
    )


@lru_cache(maxsize=32)
def fault_events(
    systems: SystemsSettings, p_eop_all_systems: float, row_letters: str
) -> tuple[tuple[FaultEvent, ...], tuple[frozenset[int], ...]]:
    """The events, and each system's rows in the order of first appearance."""
    by_letter = systems.by_letter()
    rows = {
        letter: frozenset(row for row, other in enumerate(row_letters) if other == letter)
        for letter in dict.fromkeys(row_letters)
    }
    events = [
        FaultEvent(by_letter[letter].p_satellite, frozenset([row])) for row, letter in enumerate(row_letters)
    ]
    for letter, members in rows.items():
        events.append(FaultEvent(by_letter[letter].p_system, members))
        events.append(FaultEvent(by_letter[letter].p_eop, members, earth_orientation=True))
    events.append(FaultEvent(p_eop_all_systems, frozenset(range(len(row_letters))), earth_orientation=True))
    return tuple(events), tuple(rows.values())
