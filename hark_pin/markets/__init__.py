"""The subclasses of HARK's market: their parameters, and HARK's loop. Private."""
