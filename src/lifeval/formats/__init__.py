"""Cells, numbers and dates in CSV, XLSX and Parquet. It knows no insurance."""
