"""The places where replications can run: this process, workers, an executor or Dask."""
