"""Simulation studies: running a model's study here or on a Dask cluster, and resuming it."""
