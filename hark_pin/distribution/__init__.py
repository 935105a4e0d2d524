"""Stationary laws, their moments, and inequality in levels. Private."""
