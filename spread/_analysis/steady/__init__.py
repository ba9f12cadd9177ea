"""States that do not change, or that repeat: of flows, period maps and life cycles with no space."""
