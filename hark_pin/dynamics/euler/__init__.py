"""The fast path for Jacobians, from the derivative of the compiled Euler step. Private."""
