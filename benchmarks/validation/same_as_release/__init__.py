"""Compare this checkout with a release. `__main__.py` says how."""
