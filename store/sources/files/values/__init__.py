"""Turn text cells into dates, times of day and numbers."""
