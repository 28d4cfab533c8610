"""The web page and the recent past that it shows."""
