"""From navigation messages to the ephemeris, health and group delays that hold at a given time."""
