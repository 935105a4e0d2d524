"""One folder for each model of a household. No tool imports any of them."""
