"""Bayesian RAIM: Chan 2014."""
