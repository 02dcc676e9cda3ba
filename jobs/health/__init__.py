"""What is wrong with the markets and the runs, as one list of problems."""
