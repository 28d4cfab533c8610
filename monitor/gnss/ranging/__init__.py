"""From an epoch's signals to ranges, their errors and their linear model."""
