"""One call of a verb: its design, the errors that all sets share, and the labels of its result."""
