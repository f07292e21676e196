"""From any start to the neighbourhood of the root, or to a proof that there is none."""
