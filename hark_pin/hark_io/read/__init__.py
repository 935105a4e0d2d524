"""Read HARK's parameters and solutions. Private."""
