"""The sigmas of one pair of fixed antennas: `raimd calibrate --base`."""
