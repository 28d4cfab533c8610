"""The navigation messages, one decoder for each."""
