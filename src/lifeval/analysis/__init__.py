"""The figures that the commands show."""
