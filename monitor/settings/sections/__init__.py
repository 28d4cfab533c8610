"""The typed definitions of the settings, by subject. Their defaults are the `ground` profile."""
