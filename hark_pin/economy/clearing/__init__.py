"""The search for the return that clears the asset market. Private."""
