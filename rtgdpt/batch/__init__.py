"""Offline runs over a stack of frames: in this process, on several cores or on a Dask cluster."""
