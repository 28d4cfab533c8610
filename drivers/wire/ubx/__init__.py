"""The u-blox UBX protocol."""
