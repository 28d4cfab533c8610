"""When each Galileo satellite last sent a page that could carry OSNMA data, and one that did."""

from drivers.records import NavFrame
from monitor.gnss.navigation.messages import inav


class Presence:
    """Times are those of the receiver's last epoch. Nothing here is verified."""

    def __init__(self) -> None:
        self.page_gps_s: dict[str, float] = {}
        self.signed_gps_s: dict[str, float] = {}

    def note(self, frame: NavFrame, gps_s: float) -> None:
        """For a frame from E1."""
        words = frame.words
        if len(words) in (8, 9) and words[0] >> 24 < inav.DUMMY_TYPE:  # nor an alert page
            self.page_gps_s[frame.satellite] = gps_s
            if inav.osnma_in(words):
                self.signed_gps_s[frame.satellite] = gps_s

    def counts(self, gps_s: float, within_s: float) -> tuple[int, int]:
        """How many satellites sent E1-B pages that lately, and how many of them sent OSNMA data."""
        pages, signed = (
            sum(abs(gps_s - heard_s) <= within_s for heard_s in heard.values())
            for heard in (self.page_gps_s, self.signed_gps_s)
        )
        return pages, signed
