"""What is published about an epoch, and how it is put together."""
