"""The inverse method."""
