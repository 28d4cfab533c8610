"""Physical constants and the array type shared by the GNSS code."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SPEED_OF_LIGHT_M_S = 299_792_458.0

# WGS 84, as in IS-GPS-200.
EARTH_ROTATION_RAD_S = 7.2921151467e-5
