"""Whatever changes a store: the night, imports and repairs, with their cluster and schedule."""
