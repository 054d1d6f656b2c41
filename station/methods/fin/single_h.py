"""The fin method's single-h fit: a pin, straight or annular fin of the rig, seen by probes or in a picture."""

from typing import TYPE_CHECKING

from ....estimators.fin.fin_equation import AnnularFin, Fin, StraightFin
from ....estimators.fin.regions import WHOLE_FIN, RegionMean
from ....estimators.fin.sampling import ProfileSampler
from ....stream.calibration import ZERO_CELSIUS_K
from ....stream.errors import InputError
from ....stream.results import Figure, Plot
from ...measurement import Measurement
from ..curves import curve
from ..method import Measurer
from ..plate.wiring import budget_figures, capacity_of, outline_of, readings_of, with_std

if TYPE_CHECKING:
    from ....estimators.fin.single_h import SingleHResult
    from ....estimators.fin.steady import SteadySettings
    from ...rig import Rig


def fin_of(rig: "Rig") -> Fin:
    """The rig's fin, as the fin equation takes it. A straight fin of no stated width is a metre of a wide one."""
    fin, conductivity = rig.required.fin, rig.required.wall.conductivity_w_mk
    if fin.diameter_mm and fin.length_mm:
        return StraightFin.pin(fin.diameter_mm / 1000, fin.length_mm / 1000, conductivity)
    if fin.length_mm:
        thickness, width = rig.required.fin_thickness_mm / 1000, (fin.width_mm or 1000) / 1000
        perimeter = 2 * (width + thickness) if fin.width_mm else 2 * width
        return StraightFin(fin.length_mm / 1000, width * thickness, perimeter, conductivity)
    if fin.outer_diameter_mm and fin.tube_diameter_mm:
        length = (fin.outer_diameter_mm - fin.tube_diameter_mm) / 2000
        return AnnularFin(fin.tube_diameter_mm / 2000, length, rig.required.fin_thickness_mm / 1000, conductivity)
    raise InputError('one h for the whole fin needs shape = "pin", "straight" or "annular" under [fin]')


def check_single_h(rig: "Rig") -> None:
    """Raise `InputError` unless the rig says where on its fin each temperature is taken."""
    length_mm, fin, positions_mm = fin_of(rig).length * 1000, rig.required.fin, rig.probe_positions_mm
    if rig.regions and not rig.has_derived_regions:
        raise InputError("one h is fitted to the whole fin; remove [[regions]]")
    if positions_mm:
        if len(positions_mm) < 2:
            raise InputError("h on a fin needs two or more probes along it")
        if max(positions_mm) > length_mm * (1 + 1e-9):
            raise InputError(
                f"camera.positions_mm: {max(positions_mm):g} lies beyond the fin, which is {length_mm:g} mm long; "
                "measure from its base"
            )
    elif fin.shape == "annular":
        rig.required.check("pixel_size_mm")
    elif not (fin.base_px and fin.tip_px and (fin.diameter_mm or fin.width_mm)):
        keys = "base_px and tip_px" if fin.shape == "pin" else "width_mm, base_px and tip_px"
        raise InputError(f"a {fin.shape} fin in a picture needs {keys} under [fin]; the two are the ends of its axis")


def _sampler(rig: "Rig", shape: tuple[int, int], length: float) -> ProfileSampler:
    fin = rig.required.fin
    if rig.probe_positions_mm:
        return ProfileSampler.of_probes([position / 1000 for position in rig.probe_positions_mm])
    if not (fin.base_px and fin.tip_px):
        return ProfileSampler.in_rings(outline_of(rig, shape), rig.required.pixel_size_mm / 1000)
    # Emissivity falls towards a pin's flanks, so only the middle of its width is used.
    width = (fin.width_mm or 0.6 * (fin.diameter_mm or 0)) / 1000
    sampler = ProfileSampler.along_axis(shape, (fin.base_px, fin.tip_px), length, width, rig.camera.blur_sigma_px or 0)
    if sampler.positions.size < 3:
        raise InputError(
            f"too little of the fin lies in the {shape[0]} x {shape[1]} picture; check base_px and tip_px under [fin], "
            "which are [row, column]"
        )
    return sampler


def single_h_measurer(
    rig: "Rig", shape: tuple[int, int], settings: "SteadySettings", budget: dict[str, float]
) -> Measurer["SingleHResult"]:
    """A measurer with one reading, the whole fin's."""
    from ....estimators.fin.single_h import SingleHFin

    fin, name = fin_of(rig), rig.regions[0].name if rig.regions else WHOLE_FIN
    heat_unit = "_w_m" if rig.required.fin.shape == "straight" and not rig.required.fin.width_mm else "_w"

    def describe(found: "SingleHResult") -> Measurement:
        summary: dict[str, Figure] = {
            **with_std("mean_h", "_w_m2k", found.h),
            **with_std("heat", heat_unit, found.heat),
            **with_std("efficiency", "", found.efficiency),
            "root_temperature_c": None if found.root_k is None else found.root_k - ZERO_CELSIUS_K,
            "residual_k": found.residual_k,
            "max_biot": found.biot,
            "radiation_subtracted": settings.radiation is not None,
            "drift_k_s": found.drift,
        }
        return Measurement(
            readings=readings_of([RegionMean(name, found.h, found.problem)], budget),
            summary=summary | budget_figures(budget),
            warnings=(*found.warnings, *filter(None, [found.problem])),
            window_s=found.window_s,
            plots=lambda: _profile_plot(found),
        )

    return Measurer(SingleHFin(fin, _sampler(rig, shape, fin.length), settings, capacity_of(rig)), describe)


def _profile_plot(found: "SingleHResult") -> tuple[Plot, ...]:
    if found.positions is None or found.measured is None:
        return ()
    series = [curve("Measured", found.positions * 1000, found.measured - ZERO_CELSIUS_K, "points")]
    if found.curve is not None:
        series.append(curve("Fitted", found.curve[0] * 1000, found.curve[1] - ZERO_CELSIUS_K))
    return (Plot("Temperature along the fin", "Distance from the base, mm", "Temperature, °C", tuple(series)),)
