"""Recorded data through the engine: playback, scoring, the summary and the HTML page."""
