"""Files as people have them: logs, archives, RINEX, almanacs and text, and output files."""
