"""Root finding for real parameters with equality targets."""
