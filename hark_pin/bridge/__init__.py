"""Translation between HARK agents and our households, both ways. Private."""
