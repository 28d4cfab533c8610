"""Where the daemon's news goes."""
