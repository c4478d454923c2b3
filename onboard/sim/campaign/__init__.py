"""Many seeded flights of one scenario, over several settings."""
