"""What an ordinary year would bring, and whether the counts are above it."""
