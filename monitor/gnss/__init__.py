"""From signals and navigation messages to a linear model of the ranges."""
