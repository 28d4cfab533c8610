"""What a summary must know of a replay besides its reports."""

from typing import NamedTuple

from drivers.files.base_log import BaseLog
from drivers.files.logs import LogReader
from monitor.gnss.navigation.store import NavigationStore
from monitor.settings.monitoring import MonitoringSettings


class Circumstances(NamedTuple):
    reader: LogReader
    settings: MonitoringSettings
    navigation: NavigationStore
    base: BaseLog | None = None
    preloaded: bool = False
