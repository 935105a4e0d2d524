"""The standard budget, with a risky asset."""
