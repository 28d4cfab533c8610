"""A receiver in software that writes real UBX bytes."""
