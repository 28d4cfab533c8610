"""One satellite geometry under every method: its file, its figures and its plots."""
