"""Household responses along time paths, nonlinear and linearised. Private."""
