"""Seeds and streams: how each replication gets its own random numbers."""
