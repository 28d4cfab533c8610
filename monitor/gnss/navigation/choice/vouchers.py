"""Which data sets Galileo has signed. They are told by their content, never by an issue number."""

from typing import NamedTuple

from monitor.gnss.navigation.bulletin import Bands, Bulletin, DataSet
from monitor.gnss.navigation.choice.timeline import Window

_LIFE_S = 600.0  # tags come every 30 s; an old one says nothing of the satellite's health today
_RENEWAL_S = 120.0
_MOST_PER_SATELLITE = 4


class Voucher(NamedTuple):
    """An I/NAV data set that was authenticated."""

    data: DataSet
    unhealthy: Bands
    gps_s: float  # when its tag was sent
    time_checked: bool


class Vouchers:
    """Those of one satellite."""

    def __init__(self) -> None:
        self.held: list[Voucher] = []

    def add(self, new: Voucher) -> bool:
        """Whether it is news."""
        if same := next((old for old in self.held if old[:2] == new[:2]), None):
            if new.gps_s - same.gps_s < _RENEWAL_S and same.time_checked >= new.time_checked:
                return False
            self.held.remove(same)
        self.held = [*self.held, new][-_MOST_PER_SATELLITE:]
        return True

    def find(self, bulletin: Bulletin, when: Window) -> Voucher | None:
        for voucher in self.held:
            if (
                (voucher.data, voucher.unhealthy) == (bulletin.data, bulletin.unhealthy)
                and when.reached(voucher.gps_s - _LIFE_S)
                and not when.reached(voucher.gps_s + _LIFE_S)
            ):
                return voucher
        return None
