"""The recordings whose true position is known, and how to score a replay of them."""

from typing import NamedTuple

import numpy as np

from monitor.gnss.frames import Place, place_from_ecef
from monitor.study.replay.scoring import Truth


class Recording(NamedTuple):
    files: tuple[str, ...]
    surveyed_m: tuple[float, float, float] | None = None  # else the receiver's own RTK track is the reference

    @property
    def place(self):
        return place_from_ecef(np.array(self.surveyed_m)) if self.surveyed_m else None

    def truth(self, report):
        """None if the epoch has no reference."""
        fix = report.receiver_fix
        place = self.place or (fix and Place(fix.latitude_deg, fix.longitude_deg, fix.height_m))
        return Truth(place) if place else None


RECORDINGS = {
    "Genoa": Recording(("logs/f9p_static_known_genoa.ubx",), (4509156.9882, 709152.4855, 4440014.3496)),
    "Santo Domingo": Recording(("logs/f9p_static_rtk_corrupt_santodomingo.ubx",)),
    "Colorado": Recording(("logs/x20p_walk_4hz_rtk_colorado.ubx",)),
    "NIST": Recording(
        (
            "stations/NIST00USA_R_20230010000_01D_30S_MO.crx.gz",
            "stations/BRDC00IGS_R_20230010000_01D_MN.rnx.gz",
        ),
        (-1288398.5454, -4721696.9290, 4078625.3428),
    ),
    "NYA1": Recording(
        (
            "stations/NYA100NOR_S_20241240000_01D_30S_MO.crx.gz",
            *(f"stations/NYA100NOR_S_20241240000_01D_{system}N.rnx.gz" for system in "GEC"),
        ),
        (1202433.6131, 252632.4074, 6237772.7803),
    ),
}


def scores(recording, reports):
    """Of the epochs that have both a level and a reference."""
    pairs = [(recording.truth(report), report) for report in reports if report.protection]
    return [truth.score(report) for truth, report in pairs if truth]
