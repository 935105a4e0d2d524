"""Write results into HARK's objects. Private."""
