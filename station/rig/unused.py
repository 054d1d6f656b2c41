"""Settings that a rig accepts, but that have no effect in it."""

from collections.abc import Iterator

from ...drivers.settings import Table
from .model import Rig

_OF_A_LINE = ("gap_s", "heating_limit_s", "stays_s")
_OF_NO_VALVE = (*_OF_A_LINE, "valve_opens_s", "valve_closes_s", "valve_repeat_s", "alternate_steps")


def unused_settings(rig: Rig) -> Iterator[str]:
    """A warning for each."""
    if rig.parts and rig.parts.trigger != "heating":
        yield from _given(
            rig.parts, "parts", ("gap_s", "heating_above_w"), 'parts start by heating only with trigger = "heating"'
        )
    if rig.parts and rig.has_derived_regions:
        yield from _given(rig.parts, "parts", ("search_px",), "it is for [[regions]]")
    if rig.camera.driver == "simulator" and rig.parts:
        yield from _given(rig.simulator, "simulator", ("heating_starts_s",), "with [parts], gap_s sets the pause")
    elif rig.camera.driver == "simulator":
        yield from _given(rig.simulator, "simulator", _OF_A_LINE, "it is for a line, which needs [parts]")
    if rig.camera.driver == "simulator" and rig.valve and rig.method.kind == "flush":
        yield from _given(rig.simulator, "simulator", _OF_NO_VALVE, "[valve] times the steps")
    if rig.valve and not rig.valve.alternate:
        yield from _given(rig.valve, "valve", ("hold_s",), "it needs alternate = true")
    if rig.method.kind == "flush" and any(region.power_share != 1 for region in rig.regions):
        yield "regions.power_share has no effect: a flush has no current"


def unused_in_recipe(main: Rig, recipe: Rig) -> Iterator[str]:
    """A warning for each safety limit that a recipe states in vain."""
    for table, own, stations in (
        ("electrical.excitation", *(getattr(rig.electrical, "excitation", None) for rig in (recipe, main))),
        ("valve", recipe.valve, main.valve),
    ):
        if own is not None and own != stations:
            yield f"[{table}] in {recipe.path.name} has no effect: that of {main.path.name} holds for every recipe"


def _given(table: Table, name: str, keys: tuple[str, ...], why: str) -> Iterator[str]:
    return (f"{name}.{key} has no effect: {why}" for key in keys if key in table.model_fields_set)
