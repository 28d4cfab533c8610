"""The outside world: receiver protocols, files, byte sources and brokers. Private to raimd."""
