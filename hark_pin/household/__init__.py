"""The household problem: its inputs, grids, solver and existence conditions. Private."""
