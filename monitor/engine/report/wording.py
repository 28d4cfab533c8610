"""The codes of a report in plain words, for every output that people read."""

from monitor.engine.report.messages import AuthenticationState, Sign

SIGN_WORDS: dict[Sign, str] = {
    "systems_missing": "a whole system or band has vanished",
    "power_high": "signals are stronger than this antenna has seen",
    "power_flat": "signals are all equally strong",
    "osnma_stopped": "Galileo's signatures have stopped",
    "outage": "the signals were interrupted",
    "jamming": "the signals are being jammed",
    "clock_changed": "the clock is not what it was before the interruption",
    "position_changed": "the position is out of reach of the last trusted one",
    "signals_contradict": "signals contradict each other",
    "receiver_flag": "the receiver suspects spoofing",
}

AUTHENTICATION_WORDS: dict[AuthenticationState, str] = {
    "authenticated": "Galileo's data are authenticated",
    "pending": "Galileo's data are not authenticated yet",
    "absent": "no Galileo signatures arrive",
    "failed": "Galileo's data are forged",
    "off": "authentication is off",
}
