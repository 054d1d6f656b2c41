"""Limits from data, and proof that the gauge works: teach-in and master parts."""
