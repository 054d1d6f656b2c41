"""The rig file."""

from .loading import load_rig, parse_rig
from .model import Rig

__all__ = ["Rig", "load_rig", "parse_rig"]
