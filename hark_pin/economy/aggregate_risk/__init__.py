"""Economies with aggregate shocks, solved as Krusell and Smith do. Private."""
