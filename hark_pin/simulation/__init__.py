"""Monte Carlo panels and their standard errors. Private."""
