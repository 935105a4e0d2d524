"""The consumer who chooses hours."""
