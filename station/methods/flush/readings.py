"""The flush method's result in the station's terms."""

from ....estimators.bank.geometry import Bank
from ....estimators.flush.analysis import FlushResult
from ....stream.results import Figure, Plot
from ...measurement import Measurement
from ..bank.readings import Comparison, in_time, placement_summary, plots_of, readings_of, summary_of

_POSITION = "Distance from the inlet, mm"


def describe(bank: Bank, found: FlushResult) -> Measurement:
    """A result as readings to be judged."""
    middle = bank.heated_length / 2
    summary: dict[str, Figure] = {"step_at_s": found.step_at_s, "step_k": found.step_k, "noise_k": found.noise_k}
    return Measurement(
        readings=readings_of(bank, found.tubes, middle),
        summary=summary | placement_summary(found.placement) | summary_of(bank, found.tubes, found.findings),
        warnings=found.warnings,
        window_s=found.window_s,
        has_flow=True,
        maps=found.curves.maps if found.curves else dict,
        plots=lambda: _plots(bank, middle, found),
    )


def _plots(bank: Bank, middle: float, found: FlushResult) -> tuple[Plot, ...]:
    if not (curves := found.curves):
        return ()
    arrival = Comparison(
        "Arrival along the tube", _POSITION, "Arrival time, s", curves.positions * 1e3, *curves.arrival
    )
    return tuple(plots_of(bank, found.tubes, middle, (in_time(*curves.in_time()), arrival)))
