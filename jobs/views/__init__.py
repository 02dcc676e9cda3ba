"""Gather the data that the reading commands and the report show. `jobs.cli` prints it."""
