"""Closes, and the rules for accepting them into a store, which are the same for every source."""
