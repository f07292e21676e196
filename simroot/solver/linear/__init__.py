"""Local linear models: finite differences, the Jacobian, and pooling across iterations."""
