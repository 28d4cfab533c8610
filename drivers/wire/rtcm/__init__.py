"""RTCM 3 (RTCM 10403.3): a station's observations, its place and the ephemerides that it passes on."""
