"""The daemon's link to a base station."""
