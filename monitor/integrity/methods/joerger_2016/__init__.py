"""Estimators that minimise the integrity bound (IB) or the direct risk (DIRE): Joerger 2016."""
