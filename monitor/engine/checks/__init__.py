"""Checks for what solution separation cannot see."""
