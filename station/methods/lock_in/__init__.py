"""The lock-in method."""
