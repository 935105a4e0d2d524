"""The Krusell-Smith economy with permanent income shocks. Private."""
