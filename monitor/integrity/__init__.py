"""Fault hypotheses, estimators, detectors and bounds. Arrays in, arrays out."""
