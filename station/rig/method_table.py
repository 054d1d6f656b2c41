"""The part of the `[method]` table that all kinds share."""

from typing import Any, ClassVar

from ...drivers.settings import Positive, Table


class MethodTable(Table):
    """`[method]`. `update_s` is the acquisition time between results."""

    kind: str
    """The method, whose own keys follow."""
    update_s: Positive = 1.0
    """The acquisition time between results."""

    sharpens: ClassVar[bool] = True
    """Whether frames are deconvolved where the rig states a blur."""

    def needs_fluid(self, rig: Any) -> bool:
        """Whether the properties of the rig's `[fluid]` are looked up."""
        return self.kind in ("periodic", "flush")

    def check(self, rig: Any) -> None:
        """Raise `InputError` if the `Rig` that holds this table lacks what the method needs."""
