"""What several tests and benchmarks share: households, and independent truths."""
