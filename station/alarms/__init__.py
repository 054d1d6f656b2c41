"""Alarm management after ISA-18.2: conditions, on and off delays, acknowledgement and shelving."""

from .watch import Watch

__all__ = ["Watch"]
