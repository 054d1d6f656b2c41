"""The periodic method's result in the station's terms."""

from ....estimators.bank.geometry import Bank, BankView, CoreView
from ....estimators.bank.sections import Multiport
from ....estimators.periodic.analysis import BankResult
from ....estimators.periodic.settings import PeriodicSettings
from ....stream.results import Figure, Plot
from ...measurement import Measurement
from ..bank.readings import Comparison, in_time, placement_summary, plots_of, readings_of, summary_of

_POSITION = "Distance from the upstream electrode, mm"


def describe(bank: Bank, view: BankView | CoreView, options: PeriodicSettings, found: BankResult) -> Measurement:
    """A result as readings to be judged."""
    middle = view.starts_at + view.length / 2
    return Measurement(
        readings=readings_of(bank, found.tubes, middle),
        summary=_summary(bank, options, found)
        | placement_summary(found.placement)
        | summary_of(bank, found.tubes, found.findings),
        warnings=found.warnings,
        window_s=found.window_s,
        has_flow=not bank.boiling,
        maps=found.curves.maps if found.curves else dict,
        plots=lambda: _plots(bank, middle, found),
    )


def _summary(bank: Bank, options: PeriodicSettings, found: BankResult) -> dict[str, Figure]:
    offset, common = found.clock_offset_s, found.common_gain
    summary: dict[str, Figure] = {
        "regime": found.regime,
        "frequency_hz": found.frequency_hz,
        "clock_offset_s": offset.value if offset else options.clock_offset_s,
        "clock_offset_std_s": offset.std if offset else None,
        "clock_offset_source": "estimated" if options.clock_offset_s is None else "rig",
        "common_gain": common.value if common else None,
        "noise_k": found.noise_k,
    }
    if isinstance(bank.section, Multiport) and found.regime:
        summary["wall_model"] = "cell" if found.two_dimensional else "slab"
    return summary


def _plots(bank: Bank, middle: float, found: BankResult) -> tuple[Plot, ...]:
    if not (curves := found.curves):
        return ()
    places = curves.positions * 1e3
    pairs = (
        in_time(*curves.in_time()),
        Comparison("Response along the tube", _POSITION, "Response, K rms", places, *curves.along()),
        Comparison("h along the tube", _POSITION, "h, W/m²K", places, curves.h_local, curves.h_fitted()),
    )
    return tuple(plots_of(bank, found.tubes, middle, pairs))
