"""Prices, fits, transitions and aggregate risk, on households. Private."""
