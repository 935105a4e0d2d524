"""The stationary distribution, and the error of its grid. Private."""
