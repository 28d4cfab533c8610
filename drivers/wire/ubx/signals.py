"""u-blox's numbers for satellites and signals, and their RINEX 3 names."""

from collections.abc import Mapping

GLONASS_ID = 6

# gnssId: (letter, svIds, svId less the RINEX number). GLONASS's svId 255, "slot not yet known", has no name.
_SYSTEMS = {
    0: ("G", range(1, 33), 0),
    1: ("S", range(120, 159), 100),
    2: ("E", range(1, 37), 0),
    3: ("C", range(1, 64), 0),
    5: ("J", range(1, 11), 0),
    GLONASS_ID: ("R", range(1, 33), 0),
    7: ("I", range(1, 15), 0),
}
_SIGNALS = {
    0: {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    1: {0: "1C"},
    2: {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    3: {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D"},
    5: {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"},
    GLONASS_ID: {0: "1C", 2: "2C"},
    7: {0: "5A"},
}

# (gnssId, svId, sigId): (satellite, signal)
NAMES: Mapping[tuple[int, int, int], tuple[str, str]] = {
    (gnss_id, sv_id, sig_id): (f"{letter}{sv_id - offset:02}", signal)
    for gnss_id, (letter, sv_ids, offset) in _SYSTEMS.items()
    for sv_id in sv_ids
    for sig_id, signal in _SIGNALS[gnss_id].items()
}
# freqId: channel
GLONASS_CHANNELS: Mapping[int, int] = {frequency_id: frequency_id - 7 for frequency_id in range(14)}
