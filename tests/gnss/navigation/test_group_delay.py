import pytest

from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.systems import SYSTEMS
from tests.support.broadcast import NOON_GPS_S, Sender, cnav_frames, feed

UNIT_S = 2**-30  # a whole number of steps in every message but D1


def delays(navigation, unit_s=UNIT_S):
    return {
        code: pytest.approx(terms.delay_s / unit_s, abs=2e-3) for code, terms in navigation.signals.items()
    }


def test_lnav_alone_approximates_l2c_and_cannot_give_l5():
    sender = Sender("LNAV")
    navigation = sender.ask(sender.send(NavigationStore(), 0, tgd_s=10 * UNIT_S), 0)
    assert delays(navigation) == {"1C": 10, "1W": 10} | dict.fromkeys(("2W", "2L", "2S", "2X"), 16.469)
    assert {code for code, terms in navigation.signals.items() if terms.sigma_m} == {"2L", "2S", "2X"}


def test_cnav_corrects_the_civil_signals_and_leaves_the_military_ones():
    corrections = {"isc_l1ca": UNIT_S, "isc_l2c": -6 * UNIT_S, "isc_l5i": 2 * UNIT_S, "isc_l5q": 4 * UNIT_S}
    store = Sender("LNAV").send(NavigationStore(), 0, tgd_s=10 * UNIT_S)
    navigation = feed(store, cnav_frames("G07", NOON_GPS_S, **corrections), NOON_GPS_S).lookup(
        "G07", NOON_GPS_S
    )
    expected = {"1W": 10, "1C": 9, "2W": 16.469, "2L": 16, "2S": 16, "2X": 16, "5I": 8, "5Q": 6, "5X": 7}
    assert delays(navigation) == expected
    assert {code for code, terms in navigation.signals.items() if terms.sigma_m} == {"5X"}


def test_delays_marked_unavailable_are_not_taken_for_numbers():
    sender = Sender("LNAV")
    assert sender.ask(sender.send(NavigationStore(), 0, tgd_s=-128 * 2**-31), 0) == "no_group_delay"
    frames = cnav_frames("G07", NOON_GPS_S, isc_l5q=-4096 * 2**-35)
    assert "5Q" not in sender.ask(feed(sender.send(NavigationStore(), 0), frames, NOON_GPS_S), 0).signals


def test_galileo_delays_belong_to_the_message_that_gave_the_clock():
    inav, fnav = Sender("I/NAV"), Sender("F/NAV")
    store = fnav.send(NavigationStore(), 0, bgd_e5a_s=4 * UNIT_S, clock_bias_s=UNIT_S)
    found = delays(fnav.ask(store, 0))
    assert (found["1C"], found["5Q"], "7Q" in found) == (4, 1.7933 * 4, False)
    navigation = inav.ask(inav.send(store, 0, bgd_e5a_s=3 * UNIT_S, bgd_e5b_s=5 * UNIT_S, clock_bias_s=0), 0)
    found = delays(navigation)
    assert navigation.ephemeris.clock_bias_s == 0
    assert (found["1C"], found["7Q"], found["5Q"]) == (5, 1.7032 * 5, 5 + 0.7933 * 3)


def test_beidou_d1_gives_the_old_signals_and_b_cnav_the_new():
    d1, b1c, b2a = Sender("D1"), Sender("B-CNAV1"), Sender("B-CNAV2")
    store = d1.send(NavigationStore(), 0, tgd1_s=-45e-9, tgd2_s=3e-9)
    assert delays(d1.ask(store, 0), 1e-9) == {"2I": -45, "2X": -45, "7I": 3, "7X": 3, "6I": 0, "6X": 0}
    terms = {"tgd_b1cp": -8 * UNIT_S, "tgd_b2ap": 5 * UNIT_S, "isc_b1cd": 2 * UNIT_S, "isc_b2ad": -4 * UNIT_S}
    navigation = d1.ask(b2a.send(b1c.send(store, 0, **terms), 0, **terms), 0)
    found = delays(navigation)
    assert [found[code] for code in ("1P", "1D", "1X", "5P", "5D", "5X")] == [-8, -6, -7, 5, 1, 3]
    assert navigation.signals["2I"].sigma_m > navigation.signals["1P"].sigma_m == 0


@pytest.mark.parametrize(
    "messages", [("LNAV",), ("QZSS LNAV",), ("I/NAV", "F/NAV"), ("D1", "B-CNAV1", "B-CNAV2"), ("FDMA",)]
)
def test_with_all_its_messages_a_satellite_has_terms_for_every_signal_of_its_system(messages):
    store = NavigationStore()
    for sender in map(Sender, messages):
        sender.send(store, 0)
    feed(store, cnav_frames(sender.satellite, NOON_GPS_S) if "LNAV" in messages[0] else [], NOON_GPS_S)
    bands = SYSTEMS[sender.satellite[0]].bands
    usable = {code for code, terms in sender.ask(store, 0).signals.items() if terms.healthy}
    assert usable == {digit + attribute for digit, band in bands.items() for attribute in band.attributes}
