"""Writing recordings while the loop runs."""
