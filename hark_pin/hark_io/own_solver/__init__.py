"""Follow an agent by its own solver, and the solutions that this gives. Private."""
