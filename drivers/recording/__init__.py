"""Keeping a receiver's bytes on disk."""
