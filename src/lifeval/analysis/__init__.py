"""The figures of `check`, `price`, `explain` and `compare`."""
