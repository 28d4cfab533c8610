"""Protection levels at one place over the coming hours."""
