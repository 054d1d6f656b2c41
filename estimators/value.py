"""A measured quantity with its uncertainty."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Value:
    """A value in SI units and its standard uncertainty, from noise and model error.

    `common` is the part of `std` that all regions of a result share, and that drops out of their ratios.
    """

    value: float
    std: float
    common: float = 0.0
