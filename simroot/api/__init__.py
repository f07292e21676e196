"""The public verbs, each in a file named after it."""
