"""Prices, fits and transitions of an economy of households. Private."""
