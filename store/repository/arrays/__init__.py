"""The Zarr arrays of a store, and their chunks."""
