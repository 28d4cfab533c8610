"""The limits on input that gives nothing, which may be endless."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from drivers.files.logs.strangers import NO_DATA
from drivers.wire.framing import Counts

# Each in a row, without an intact frame or record.
MAX_BARREN_BYTES = 16 << 20
_MAX_BARREN_OBSERVATION_BYTES = 2 << 20  # text is slower to search than frames, and an epoch is 10 kB
_MAX_FALSE_STARTS = 250_000  # each costs a checksum; random bytes make a dozen in a megabyte


def while_fruitful(
    chunks: Iterable[bytes],
    counts: Sequence[Counts],
    note: Callable[[str], None],
    *,
    is_observation: bool = False,
) -> Iterator[bytes]:
    """Ends with a note where `counts`, which the chunks' reader keeps, has gained no frame for too long."""
    limit_bytes = _MAX_BARREN_OBSERVATION_BYTES if is_observation else MAX_BARREN_BYTES

    def totals() -> tuple[int, int]:
        return sum(each.frames.total() for each in counts), sum(each.false_starts for each in counts)

    (frames_before, starts_before), barren_bytes = totals(), 0
    for chunk in chunks:
        yield chunk
        frames, starts = totals()
        barren_bytes += len(chunk)
        if frames != frames_before:
            frames_before, starts_before, barren_bytes = frames, starts, 0
        elif barren_bytes >= limit_bytes:
            note(f"has {limit_bytes >> 20} MB in a row with {NO_DATA}, and was read no further")
            return
        elif starts - starts_before >= _MAX_FALSE_STARTS:
            note(f"has {_MAX_FALSE_STARTS:,} broken frames in a row, and was read no further")
            return
