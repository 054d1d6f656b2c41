"""The cooling-curve method."""
