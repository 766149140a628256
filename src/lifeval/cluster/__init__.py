"""Running tasks on Dask: connections, local processes, stalls and retries. No insurance."""
