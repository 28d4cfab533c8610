"""GNSS integrity monitoring."""
