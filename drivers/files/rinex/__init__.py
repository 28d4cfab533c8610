"""RINEX 3 observation and navigation files."""
