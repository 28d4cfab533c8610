"""The recordings whose true position is known, and how to score a replay of them."""

from typing import NamedTuple

import numpy as np

from monitor.gnss.frames import Place, ecef_from_place, place_from_ecef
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
    "Nagoya": Recording(
        ("pairs/nagoya/rover.obs.gz", "pairs/nagoya/base.nav.gz"),
        tuple(ecef_from_place(Place(35.13469901, 136.97757549, 104.8626))),
    ),
}
SANTO_DOMINGO_ROVER = Recording(
    ("pairs/santodomingo/rover.obs.gz", "pairs/santodomingo/base.nav.gz"),
    (2077971.2960, -5684020.9214, 2006789.7163),
)
# The files of every recording that nobody attacked, and how many of its epochs version 0.1.0 protected.
HONEST = {
    "Genoa": (RECORDINGS["Genoa"].files, 91),
    "Genoa, GPS only": (("logs/m8t_gpsonly_multipath_genoa.ubx",), 61),
    "Hiroshima": (("logs/f9p_static_qzss_hiroshima_35s.ubx",), 36),
    "Manchester": (("logs/f9p_rawonly_2026_manchester.ubx",), 75),
    "Besançon": (("logs/gen9_coldstart_attenuated_besancon.ubx",), 562),
    "Japan, 2008": (("logs/legacy_rxmraw_2008_japan.ubx",), 242),
    "Colorado": (RECORDINGS["Colorado"].files, 536),
    "Santo Domingo": (RECORDINGS["Santo Domingo"].files, 158),
    "Santo Domingo rover": (SANTO_DOMINGO_ROVER.files, 964),
    "Santo Domingo base": (("pairs/santodomingo/base.obs.gz", "pairs/santodomingo/base.nav.gz"), 1201),
    "Nagoya": (RECORDINGS["Nagoya"].files, 301),
    "Nagoya base": (("pairs/nagoya/base.obs.gz", "pairs/nagoya/base.nav.gz"), 301),
    "Galway rover": (("pairs/galway/rover.ubx.gz",), 1180),
    "Galway base": (("pairs/galway/base.ubx.gz",), 882),
    "NIST": (RECORDINGS["NIST"].files, 2880),
    "NYA1": (RECORDINGS["NYA1"].files, 2880),
}


def scores(recording, reports):
    """Of the epochs that have both a level and a reference."""
    pairs = [(recording.truth(report), report) for report in reports if report.protection]
    return [truth.score(report) for truth, report in pairs if truth]
