"""Helpers that the methods of several papers need, and the core does not."""
