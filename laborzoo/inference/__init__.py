"""Running samplers, the optimiser, and the evidence."""
