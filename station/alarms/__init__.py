"""Alarms in the manner of ISA-18.2."""

from .watch import Watch

__all__ = ["Watch"]
