"""Copies of an agent at other parameters, which leave the user's as it was. Private."""
