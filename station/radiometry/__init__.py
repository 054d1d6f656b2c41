"""Counts to kelvin, and camera calibration."""
