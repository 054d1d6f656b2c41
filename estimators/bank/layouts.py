"""The layout for each kind of camera view."""

from typing import TYPE_CHECKING

from .geometry import Bank, BankView, CoreView
from .regions import RegionLayout

if TYPE_CHECKING:
    from .core_layout import CoreLayout


def camera_layout(
    bank: Bank, view: BankView | CoreView, shape: tuple[int, ...], bins: int
) -> "RegionLayout | CoreLayout":
    """The layout of at most `bins` bins along each tube, in frames of this shape."""
    if isinstance(view, BankView):
        return RegionLayout(view, bins)
    from .core_layout import CoreLayout

    return CoreLayout(bank, view, shape, bins)
