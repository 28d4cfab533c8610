import random

import pytest
from pyrtcm import calc_crc24q

from drivers.wire.checksums import crc24q


@pytest.mark.parametrize("length", [0, 1, 38, 80, 81, 1029])
def test_crc24q_equals_that_of_pyrtcm_for_short_and_long_data(length):
    data = random.Random(length).randbytes(length)
    assert crc24q(data) == calc_crc24q(data)
