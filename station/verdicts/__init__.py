"""Limits, statuses and the verdict."""
