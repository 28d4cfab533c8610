import math

import pytest

from drivers.errors import RaimdError
from drivers.files.almanac import looks_like_almanac, read_almanac
from tests.support.needs import shared_file

YUMA = """******** Week 300 almanac for PRN-07 ********
ID:                         07
Health:                     063
Eccentricity:               0.1250000000E-001
Time of Applicability(s):  405504.0000
Orbital Inclination(rad):   0.9738937226
Rate of Right Ascen(r/s):  -0.7853981634E-008
SQRT(A)  (m 1/2):           5153.500000
Right Ascen at Week(rad):   0.1570796327E+001
Argument of Perigee(rad):  -0.785398163
Mean Anom(rad):             0.2356194490E+001
Af0(s):                    -0.7629394531E-004
Af1(s/s):                   0.0000000000E+000
week:                        300
"""
SEM = """1  CURRENT.ALM
 300 405504

7
48
0
 1.25E-02  1.0E-02 -2.5E-09
 5.1535E+03  5.0E-01 -2.5E-01
 7.5E-01 -7.6E-05  0.0E+00
63
11
"""


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "almanac.txt"
    path.write_bytes(text.encode(encoding))
    return read_almanac(path)


@pytest.mark.parametrize("text", [YUMA, SEM])
@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", " \r\n"), ("utf-16", "\r\n")]
)
def test_both_formats_give_the_same_orbit_however_saved(tmp_path, text, encoding, ending):
    text = text.replace("\n", ending)
    (entry,) = read(tmp_path, text, encoding)
    assert entry[:4] == ("G07", False, 300, 405_504)
    semicircles = [0.31, 0.5, -2.5e-9, -0.25, 0.75]
    assert entry[4:] == pytest.approx([5153.5, 0.0125, *(math.pi * each for each in semicircles)], rel=1e-8)
    assert looks_like_almanac(text.encode(encoding))


@pytest.mark.parametrize(
    ("heading", "number", "satellite"), [("PRN", 76, "E02"), ("GAL", 11, "E11"), ("PRN", 194, "J02")]
)
def test_other_systems_are_told_by_number_or_heading(tmp_path, heading, number, satellite):
    (entry,) = read(tmp_path, YUMA.replace("PRN", heading).replace("   07", f"   {number}"))
    assert entry.satellite == satellite


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (YUMA[:400], "cut short"),
        (YUMA + YUMA[:100], "cut short"),
        (YUMA + "\n******** Week 300 almanac for PRN-08 ********\n", "cut short"),
        (SEM[:-7], "promises 1 satellites"),
        (YUMA + YUMA, "G07 appears twice"),
        (YUMA + YUMA.replace("ID: ", "I: "), "an ID line is missing"),
        (YUMA.replace("5153.5", "5153,5"), "line 8: '5153,500000' is not a number"),
        (YUMA.replace("5153.500000", "nan"), "impossible sqrt_a"),
        (YUMA.replace("   07", "   130"), "satellite 130 is not GPS"),
        ("<html>Not found</html>", "not a YUMA or SEM almanac"),
        ("0 EMPTY\n300 0\n", "no satellite"),
        (YUMA * 2000, "larger than"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_damaged_almanac_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(RaimdError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "count", "week"), [("gps-broadcast-week15.alm", 31, 15), ("gps-broadcast-week387.al3", 30, 387)]
)
def test_broadcast_almanacs_hold_gps_orbits(name, count, week):
    entries = read_almanac(shared_file(f"almanacs/{name}"))
    assert (len(entries), {entry.week for entry in entries}) == (count, {week})
    assert all(51 < math.degrees(entry.inclination_rad) < 58 for entry in entries)
    assert all(-9e-9 < entry.node_rate_rad_s < -7e-9 for entry in entries)


@pytest.mark.parametrize("name", ["gps-broadcast-week15.alm", "gps-broadcast-week387.al3"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_almanac_pasted_from_a_web_page(tmp_path, name, encoding):
    original = shared_file(f"almanacs/{name}")
    text = original.read_text().replace(" ", "\xa0").replace("-", "\u2212" if encoding == "utf-8" else "-")
    (pasted := tmp_path / name).write_text(f"```text\n{text}\n```\n", encoding)
    assert looks_like_almanac(pasted.read_bytes()[:2048])
    assert read_almanac(pasted) == read_almanac(original)
