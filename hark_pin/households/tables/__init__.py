"""The behaviour of any model that scales, from a table of where one step leads."""
