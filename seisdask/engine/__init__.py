"""Windows, tapers, tiles and controls: a plan, and how it runs in memory or as a Dask graph."""
