"""From a HARK agent to a household problem, and back. Private."""
