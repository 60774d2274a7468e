"""Many runs as one: sweeps over a grid, and tuning."""
