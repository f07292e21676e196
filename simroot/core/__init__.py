"""Parameters, targets, notices and result data: what every other package may import."""
