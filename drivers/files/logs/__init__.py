"""Logs as people have them. `LogReader` is the way in."""

from drivers.files.logs.reader import LogReader, check_one_pipe

__all__ = ["LogReader", "check_one_pipe"]
