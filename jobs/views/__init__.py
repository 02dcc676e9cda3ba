"""What status, query, export and the report show, as data. `jobs.cli` prints it."""
