"""Compiled loops over plain arrays, which know nothing of dates, options or labels."""
