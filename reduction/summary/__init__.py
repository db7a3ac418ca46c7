"""A result in plain words: how large the error is, how close to the best, and what would lower it."""
