"""Growth, migration, diffusion and pulses in continuous time."""
