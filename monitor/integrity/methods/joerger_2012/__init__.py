"""Least squares under chi-square tests: Joerger 2012."""
