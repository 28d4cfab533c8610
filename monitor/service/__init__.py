"""The asyncio daemon and its outputs."""
