"""Loops over plain arrays, compiled by numba. They know nothing of dates, options or labels."""
