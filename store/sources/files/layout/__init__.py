"""Find what each row and column of a table means: headers, dates, symbols and closes."""
