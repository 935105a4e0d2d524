"""The subclasses of HARK's agents, the flag, and income constructors. Private."""
