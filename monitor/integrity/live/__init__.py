"""The integrity bound as the monitor uses it: false alerts shared by need, and the plane as a whole."""
