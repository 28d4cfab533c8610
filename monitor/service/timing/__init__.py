"""What only a clock can tell of the time tags: that they are late, or that they leap."""
