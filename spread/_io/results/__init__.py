"""Writing and opening results."""
