"""One epoch from records to report. No I/O and no clock."""
