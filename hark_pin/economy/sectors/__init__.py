"""Who is on the other side of the asset market, and the accounts. Private."""
