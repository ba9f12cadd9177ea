"""The verbs on discrete-time, stage-structured models."""
