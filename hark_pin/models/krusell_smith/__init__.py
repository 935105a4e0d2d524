"""The standard budget under aggregate risk, with capital in its state."""
