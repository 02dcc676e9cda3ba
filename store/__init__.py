"""Data in and out: price readers, checks, and the store."""
