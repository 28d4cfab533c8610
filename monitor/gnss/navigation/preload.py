"""Reading a log's navigation data ahead of its replay, so that its first epochs can be solved too."""

from collections.abc import Iterable

from drivers.records import BroadcastRecord, KlobucharRecord, NavFrame, RawEpoch, Record
from monitor.gnss.navigation.frame_clock import with_frame_times
from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.timescales import gps_seconds


def preload(store: NavigationStore, records: Iterable[Record]) -> None:
    """Epochs serve only to date the frames. The same records may be added again afterwards."""
    now_gps_s = None
    with store.loading_ahead():
        for record in with_frame_times(records):
            if isinstance(record, NavFrame | BroadcastRecord | KlobucharRecord):
                store.add(record, now_gps_s)
            elif isinstance(record, RawEpoch) and record.week:
                now_gps_s = gps_seconds(record.week, record.tow_s)
                store.note_leap_seconds(now_gps_s, record.leap_s)
                store.set_time(now_gps_s)
