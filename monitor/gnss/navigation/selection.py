"""One answer for a satellite at an instant, out of all that its messages have said."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from monitor.gnss.ephemeris import Ephemeris, GlonassEphemeris
from monitor.gnss.navigation.bulletin import NO_BANDS, Bands, Bulletin, Message
from monitor.gnss.navigation.group_delay import signal_delays
from monitor.gnss.navigation.timeline import Standing, Timeline, Window

# Why a satellite has no navigation data to use.
REASON_CODES = (
    "no_ephemeris",  # no complete and plausible one has come
    "ephemeris_expired",  # there is one, but not for this time
    "health_stale",  # the ephemeris would do, but the satellite has not confirmed it for too long
    "unhealthy",  # the satellite says so, raises its alert flag or predicts no accuracy
    "no_group_delay",  # the satellite marks it as unavailable
)

# Of a satellite's messages, the first here that has an ephemeris gives the orbit and the clock.
_PREFERENCE: tuple[Message, ...] = ("LNAV", "I/NAV", "F/NAV", "B-CNAV1", "B-CNAV2", "D1/D2", "FDMA", "CNAV")


class SignalTerms(NamedTuple):
    delay_s: float  # corrected range = P + c (clock_s − delay_s)
    sigma_m: float  # of a delay that is approximated, else 0
    healthy: bool  # some message says so and none denies it


class Navigation(Struct, frozen=True):
    """All that is needed to use a satellite's ranges."""

    ephemeris: Ephemeris
    accuracy_m: float
    glonass_channel: int | None
    signals: Mapping[str, SignalTerms]  # by RINEX code; only those whose group delay is known


class Origin(NamedTuple):
    message: Message
    from_file: bool


def select(system: str, timelines: Mapping[Origin, Timeline], when: Window) -> Navigation | str:
    origins = sorted(timelines, key=lambda origin: (_PREFERENCE.index(origin.message), origin.from_file))
    standings = [timelines[origin].standing(when) for origin in origins]
    serving = [standing.serving for standing in standings if standing.serving]
    for chosen in serving:
        if chosen.healthy and chosen.data and chosen.data.ephemeris:
            break
    else:
        return _why_not(timelines, standings, when)
    ephemeris = chosen.data.ephemeris
    healthy = NO_BANDS.union(*(b.healthy for b in serving)) - _denied(standings, chosen)
    other_terms = {name: s for b in reversed(serving) if b.data for name, s in b.data.delays_s.items()}
    delays = signal_delays(system, chosen.data.delays_s, other_terms)
    signals = {code: SignalTerms(*terms, code[0] in healthy) for code, terms in delays.items()}
    if not any(terms.healthy for terms in signals.values()):
        return "unhealthy" if signals else "no_group_delay"
    channel = ephemeris.channel if isinstance(ephemeris, GlonassEphemeris) else None
    return Navigation(ephemeris, chosen.data.accuracy_m, channel, signals)


def _denied(standings: list[Standing], chosen: Bulletin) -> Bands:
    """A denial stands while it is fresh, and after that until the chosen message has spoken since."""
    denied = NO_BANDS
    for latest, is_fresh, serving in standings:
        if latest and (is_fresh or latest.sent_gps_s >= chosen.sent_gps_s):
            denied |= latest.unhealthy
        if serving:
            denied |= serving.unhealthy
    return denied


def _why_not(timelines: Mapping[Origin, Timeline], standings: list[Standing], when: Window) -> str:
    said = [bulletin for s in standings for bulletin in (s.latest, s.serving) if bulletin]
    # CNAV calls L5 unhealthy as a matter of course, which is not why an ephemeris is lacking.
    if any(b.unhealthy - {"5"} or (b.unhealthy and b.message == "F/NAV") for b in said):
        return "unhealthy"
    reason = "no_ephemeris"
    for origin, timeline in timelines.items():
        if origin.message != "CNAV" and any(bulletin.data for bulletin in timeline.bulletins):
            latest = timeline.standing(when).latest
            if latest and timeline.is_in_age(latest, when):
                return "health_stale"
            reason = "ephemeris_expired"
    return reason
