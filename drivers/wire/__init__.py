"""The protocols on a receiver's wire: bytes in, records out, with no I/O."""
