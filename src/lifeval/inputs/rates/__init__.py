"""Curves, scenario files and histories of interest rates."""
