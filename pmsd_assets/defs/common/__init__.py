"""What the assets of every topic share: the stamp, skipping what is fresh, checks, and what the UI shows."""
