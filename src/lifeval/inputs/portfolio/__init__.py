"""Portfolio files: finding them, reading them in batches and checking their rows."""
