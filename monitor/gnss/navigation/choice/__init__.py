"""From all that a satellite has said to the data to use at an instant."""
