"""Households with recursive preferences."""
