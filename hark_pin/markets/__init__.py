"""Market clearing, calibration, transitions and aggregate shocks. Private."""
