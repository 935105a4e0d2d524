"""The standard budget, with a warm glow from estates."""
