"""Availability studies: a scenario's geometries, judged by several methods, over places and times."""
