"""Resumable grids of experiments, on local cores or a Dask cluster."""
