"""Galileo's authentication of its navigation messages (OSNMA SIS ICD 1.1). No I/O and no clock."""
