"""The engine for a household that is given as two functions: `backward` and `step`."""
