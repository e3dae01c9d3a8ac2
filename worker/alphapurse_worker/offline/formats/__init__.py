"""Text tables, JSON Lines, Parquet and workbooks, each read as named columns of cells."""
