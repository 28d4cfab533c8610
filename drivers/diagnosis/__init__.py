"""What a receiver or log sends, what is missing, and how to mend it."""

from drivers.diagnosis.findings import lack_of_measurements
from drivers.wire.framing import Counts
from drivers.wire.ubx.identity import Identity


def why_no_raw(counts: Counts) -> str:
    """Cause and cure, in one line, for input that held no epoch."""
    return str(lack_of_measurements(counts, Identity()))
