"""What the user declares, and its validation. Nothing here solves or reads files."""
