"""The periodic method."""
