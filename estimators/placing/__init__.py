"""Finds a core in the picture: where its tubes lie, to a fraction of a pixel, and how many there are."""
