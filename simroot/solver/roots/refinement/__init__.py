"""From a rough root to a tight interval."""
