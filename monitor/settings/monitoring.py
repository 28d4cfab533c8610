"""The settings that the engine reads."""

from typing import Annotated

from msgspec import field

from monitor.settings.sections.authentication import AuthenticationSettings
from monitor.settings.sections.base import BaseSettings
from monitor.settings.sections.budgets import LimitSettings, RiskSettings, SystemsSettings
from monitor.settings.sections.checks import CheckSettings
from monitor.settings.sections.ranges import ErrorSettings, TrackingSettings
from monitor.settings.sections.section import Section, about


class MonitoringSettings(Section, frozen=True):
    """Everything that the engine reads."""

    profile: Annotated[str, about("The set of defaults for all other values.")] = "ground"
    method: Annotated[str, about("The estimator, detector and bound.")] = "ib-odo"
    limits: LimitSettings = field(default_factory=LimitSettings)
    risk: RiskSettings = field(default_factory=RiskSettings)
    systems: SystemsSettings = field(default_factory=SystemsSettings)
    errors: ErrorSettings = field(default_factory=ErrorSettings)
    tracking: TrackingSettings = field(default_factory=TrackingSettings)
    checks: CheckSettings = field(default_factory=CheckSettings)
    authentication: AuthenticationSettings = field(default_factory=AuthenticationSettings)
    base: BaseSettings = field(default_factory=BaseSettings)
