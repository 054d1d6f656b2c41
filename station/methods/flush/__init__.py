"""The flush method."""
