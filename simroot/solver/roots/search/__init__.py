"""Gets from any start to the neighbourhood of the root, or shows that there is none."""
