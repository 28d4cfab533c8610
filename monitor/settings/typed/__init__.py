"""Reading what people type or paste, wherever it is unambiguous."""
