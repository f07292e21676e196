"""The ways to start a model: how its file is loaded, and how one replication is called."""
