"""The batched integrator, with its events, delays and saved states."""
