"""Stopping an engine in the middle of a log, and starting another in its place."""

from drivers.records import RawEpoch
from monitor.engine.engine import Engine
from monitor.settings.loading import load_settings


def cut(records, first, end=None):
    """The records from one epoch up to another."""
    starts = [0, *[index for index, record in enumerate(records) if isinstance(record, RawEpoch)][1:], None]
    return records[starts[first] : None if end is None else starts[end]]


def restarted(engine, settings=None):
    """A new engine with the ephemerides and the stored state of an old one."""
    loaded = load_settings(None, settings or {}, environment={})
    successor = Engine(loaded, receiver="test", live=False, navigation=engine.navigation)
    successor.restore_state(engine.saved_state())
    return successor
