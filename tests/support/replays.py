"""Driving the engine over simulated epochs and real logs."""

from functools import cache
from itertools import islice

from drivers.records import RawEpoch
from drivers.wire.decoder import Decoder
from monitor.engine.engine import Engine
from monitor.gnss.navigation.preload import preload
from monitor.settings.loading import load_settings
from monitor.simulate.faults import Injector, parse_injection
from monitor.simulate.receiver import Scenario, SimulatedReceiver
from monitor.study.replay.playback import open_logs, outcomes
from tests.support.needs import shared_file

NO_JUMP_CHECKS = {"checks.time_jump": False, "checks.position_jump": False, "checks.receiver_fix": False}


def engine_with(settings=None):
    return Engine(load_settings(None, settings or {}, environment={}), receiver="test", live=False)


@cache
def simulated(count, **scenario):
    """The records of so many epochs. The first has no ephemerides yet."""
    data = b"".join(islice(SimulatedReceiver(Scenario(**scenario)).epochs(), count))
    return tuple(Decoder().feed(data))


@cache
def recorded(*names):
    return tuple(open_logs([shared_file(name) for name in names]))


def with_epochs(records, change):
    """`change(index, epoch)` gives each epoch's replacement, or None to drop it."""
    indices = iter(range(10**9))
    changed = (change(next(indices), each) if isinstance(each, RawEpoch) else each for each in records)
    return [record for record in changed if record is not None]


def epochs_in(records):
    return [record for record in records if isinstance(record, RawEpoch)]


def play(records, settings=None, *, inject=(), preloaded=False, engine=None):
    engine = engine or engine_with(settings)
    if preloaded:
        preload(engine.navigation, records)
    injector = Injector(map(parse_injection, inject), engine.navigation)
    return list(outcomes(engine, injector.changed(records)))


def states(played):
    return [outcome.report.state for outcome in played]


def events(played, kind):
    """(epoch index, event) of each alert of a kind."""
    return [
        (index, alert.event)
        for index, outcome in enumerate(played)
        for alert in outcome.alerts
        if alert.kind == kind
    ]
