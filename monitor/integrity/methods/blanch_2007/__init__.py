"""Multiple-hypothesis solution separation: Blanch 2007."""
