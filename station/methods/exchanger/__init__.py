"""The exchanger method."""
