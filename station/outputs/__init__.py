"""What the station tells the plant, and what the plant may ask of it."""

from .serve import serve_outputs

__all__ = ["serve_outputs"]
