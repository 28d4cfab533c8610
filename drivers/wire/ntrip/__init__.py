"""The client's side of NTRIP 1 and 2 (RTCM 10410), with no I/O."""
