"""Continuous-time growth in patches, with migration, pulses and delays."""
