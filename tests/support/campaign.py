"""Faults injected into stretches of real recordings, with the plausibility checks off."""

import random
from functools import cache
from itertools import combinations, product

from drivers.records import RawEpoch, ReceiverFix
from monitor.engine.engine import Engine
from monitor.gnss.navigation.preload import preload
from monitor.gnss.navigation.store import NavigationStore
from monitor.settings.loading import load_settings
from tests.support.real_data import RECORDINGS
from tests.support.replays import NO_JUMP_CHECKS, play, recorded

KINDS = ("step", "code-step", "ramp", "code-ramp")
SIZES_M = (1, 10, 20, 30, 50, 100, 1000, 10_000)
CLEAN_EPOCHS, FAULTY_EPOCHS = 2, 12
STRETCHES = 8


@cache
def _prepared(name):
    """Preloaded ephemerides, and each epoch's measurements and fixes."""
    records, navigation, epochs = recorded(*RECORDINGS[name].files), NavigationStore(), [[]]
    preload(navigation, records)
    for record in records:
        if isinstance(record, RawEpoch):
            epochs.append([])
        if isinstance(record, RawEpoch | ReceiverFix):
            epochs[-1].append(record)
    return navigation, epochs[1:]


def _stretch(name, index):
    epochs, length = _prepared(name)[1], CLEAN_EPOCHS + FAULTY_EPOCHS
    first = index * (len(epochs) - length) // (STRETCHES - 1)
    return epochs[first : first + length]


def reports_with(name, stretch, targets=(), kind="step", size_m=0):
    """Of the epochs from the onset on. A ramp reaches its size in the last; a second target gets less."""
    epochs = _stretch(name, stretch)
    onset_s, end_s = (epochs[index][0].tow_s - epochs[0][0].tow_s for index in (CLEAN_EPOCHS, -1))
    size = size_m / (end_s - onset_s) if "ramp" in kind else size_m
    shares = (1, 0.8 * (-1) ** stretch)
    faults = [
        f"{target}:{kind}={size * share}@{onset_s}" for target, share in zip(targets, shares, strict=False)
    ]
    settings = load_settings(None, NO_JUMP_CHECKS, environment={})
    engine = Engine(settings, receiver="campaign", live=False, navigation=_prepared(name)[0])
    played = play([record for epoch in epochs for record in epoch], inject=faults, engine=engine)
    return [outcome.report for outcome in played[CLEAN_EPOCHS:]]


def cases(name):
    """Each satellite, each system and as many pairs as satellites; each case on a stretch drawn at random."""
    chance = random.Random(name)
    used = [reports_with(name, stretch)[0].used for stretch in range(STRETCHES)]
    for kind, size_m in product(KINDS, SIZES_M):
        stretch = chance.randrange(STRETCHES)
        satellites = used[stretch]
        systems = sorted({satellite[0] for satellite in satellites})
        pairs = chance.sample(list(combinations(satellites, 2)), len(satellites))
        for targets in [*zip(satellites), *zip(systems), *pairs]:
            yield name, stretch, targets, kind, size_m
