"""The result folder: its schema, its lock, publishing it and opening it."""
