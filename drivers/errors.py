"""Errors that are shown to the user as one line, never as a traceback."""


class RaimdError(Exception):
    """The job could not be done. The message names the cause and, where there is one, the cure."""

    exit_status = 1


class UsageError(RaimdError, ValueError):
    """An option or a setting is wrong, so trying again unchanged cannot help."""

    exit_status = 2
