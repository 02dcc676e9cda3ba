"""Turn the bytes of a text file, a workbook or Parquet into a table of text cells."""
