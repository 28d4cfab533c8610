"""Offline work: geometries, availability, prediction, calibration and plots."""
