"""Windows, tapers, tiles, the Dask graph and the batch runner."""
