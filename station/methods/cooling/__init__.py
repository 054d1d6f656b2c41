"""The cooling method."""
