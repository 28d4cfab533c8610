import numpy as np
import pytest

from drivers.files.almanac import read_almanac
from monitor.gnss.orbits.states import Orbits
from monitor.gnss.timescales import WEEK_S
from monitor.study.constellations import DESIGNS, epoch_gps_s, orbit_of
from tests.support.needs import shared_file


@pytest.mark.parametrize(
    ("design", "file", "out"),
    [
        *((name, name, "") for name in DESIGNS),
        ("gps-24", "gps-24-minus-1", "G02"),
        ("galileo-27", "galileo-27-minus-1", "E01"),
    ],
)
def test_a_design_flies_as_its_published_almanac(design, file, out):
    built = [entry for entry in DESIGNS[design] if entry.satellite != out]
    published = read_almanac(shared_file(f"almanacs/{file}.alm"))
    assert [entry.satellite for entry in built] == [entry.satellite for entry in published]
    gps_s = 703 * WEEK_S
    ours, theirs = (
        Orbits([orbit_of(e, gps_s) for e in each]).states(gps_s).position_m for each in (built, published)
    )
    # The files round their phases to 0.01°, and one has an eccentricity of 0.0001.
    assert np.linalg.norm(ours - theirs, axis=1).max() < 7_000


@pytest.mark.parametrize(
    ("written", "near", "week"), [(15, 2070, 2063), (1020, 2050, 2044), (2, 2046, 2050), (2063, 100, 2063)]
)
def test_a_ten_bit_week_is_the_nearest(written, near, week):
    entry = DESIGNS["gps-24"][0]._replace(week=written, time_of_week_s=0.0)
    assert epoch_gps_s(entry, near * WEEK_S) == week * WEEK_S
