"""What every verb shares: the session, targets as arrays, the oracle and repeatability checks."""
