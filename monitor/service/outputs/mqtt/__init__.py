"""Publishing to a broker, and watching one."""
