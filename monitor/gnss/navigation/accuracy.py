"""Broadcast accuracy indices in metres. A satellite that predicts no accuracy is not to be used."""

from bisect import bisect_left

NO_ACCURACY_M = 8192.0  # stands for "no prediction", above every real value

# The upper end of each index's interval, to which integrity is tied (IS-GPS-200 20.3.3.3.1.3).
# QZSS and BeiDou D1/D2 use the same intervals.
URA_M = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, 24, 48, 96, 192, 384, 768, 1536, 3072, 6144, NO_ACCURACY_M)

# GLONASS ICD table 4.4, the word FT.
GLONASS_ACCURACY_M = (1, 2, 2.5, 4, 5, 7, 10, 12, 14, 16, 32, 64, 128, 256, 512, NO_ACCURACY_M)

# Galileo OS SIS ICD 5.1.12: steps of 1, 2, 4 and 16 cm. Higher indices are spare or "no prediction".
_SISA_CM = (*range(50), *range(50, 100, 2), *range(100, 200, 4), *range(200, 601, 16))
SISA_M = tuple(cm / 100 for cm in _SISA_CM) + (NO_ACCURACY_M,) * (256 - len(_SISA_CM))


def ura_bound_m(nominal_m: float) -> float:
    """The upper end of the interval that holds a RINEX file's nominal value."""
    if not 0 <= nominal_m < NO_ACCURACY_M:
        return NO_ACCURACY_M
    return URA_M[bisect_left(URA_M, nominal_m - 1e-6)]
