"""HARK's standard budget and Euler equation, compiled. Private."""
