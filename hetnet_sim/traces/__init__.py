"""The run directory: its Parquet schema, and how it is written and read."""
