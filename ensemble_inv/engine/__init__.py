"""Turn a job into Dask tasks; checkpoint, resume and count progress."""
