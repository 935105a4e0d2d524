"""Perfect-foresight paths of an economy. Private."""
