"""Fitting the code error model to a fixed antenna."""
