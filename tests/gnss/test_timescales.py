import pytest

from monitor.gnss.timescales import gps_seconds, utc_text


@pytest.mark.parametrize(
    ("tow_s", "text"),
    [
        (18.0, "2018-09-30T00:00:00.000Z"),
        (17.9994, "2018-09-29T23:59:59.999Z"),
        (17.9996, "2018-09-30T00:00:00.000Z"),
        (401_585.007, "2018-10-04T15:32:47.007Z"),
    ],
)
def test_utc_is_written_to_the_nearest_millisecond(tow_s, text):
    assert utc_text(gps_seconds(2021, tow_s)) == text
