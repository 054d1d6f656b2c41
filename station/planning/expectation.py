"""What a plan has to expect of a bank that has not been measured yet, and where each figure comes from."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...drivers.instruments.excitation import Excitation
from ...drivers.simulator.heating import Heating
from ...drivers.simulator.sensor import NOISE_K
from ...estimators import correlations
from ...estimators.bank.geometry import Bank
from ...estimators.bank.sections import hydraulic_diameter
from ...estimators.inputs import Array
from ...estimators.periodic.forecast import laminar_h
from ..methods.bank import wiring
from ..methods.bank.scene import WATER
from ..methods.bank.scene_views import surfaces_of
from ..methods.flush.method import length_of
from ..methods.periodic import method as periodic
from ..rig import Rig

MOST_TUBES = 8
"""A slow forecast fits this many tubes, which stand for all."""
_ENTRANCE = (1.302 / 4.364) ** 3
"""a / (Re Pr D) at even flux, so that h ∝ (1 + a/z)^(1/3) joins Lévêque's Nu = 1.302 Gz^(1/3) to Nu = 4.364."""
_BOILING_H = 5000.0
_FRAME_RATE_HZ = 25.0
_LORENZ = 2.44e-8 * 293.0
"""A metal's resistivity times its thermal conductivity at room temperature (Wiedemann and Franz), in W Ω/K."""


@dataclass(frozen=True)
class Expectation:
    """A healthy tube and its camera. A boiling fluid has no flow. `sources` says where a figure comes from.

    `laminar` ports are resolved, and their h follows from the flow.
    """

    flow_kg_s: float | None
    h_w_m2k: float
    entrance_mm: float
    noise_k: float
    frame_rate_hz: float
    waveform: str
    sources: Mapping[str, str]
    laminar: bool
    emissivity: float
    resistivity_ohm_m: float

    @property
    def surface_noise_k(self) -> float:
        """The camera's noise as a temperature of the wall."""
        return self.noise_k / self.emissivity


def bank_of(rig: Rig, method: Literal["periodic", "flush"]) -> Bank:
    """The rig's tubes as either method would model them. Unless the rig places electrodes, they are at the ends."""
    if method == "periodic" and (rig.core or rig.required.tube.heated_length_mm):
        length = periodic.bank_of(rig).heated_length
    else:
        length = length_of(rig)
    losses = (getattr(rig.method, key) for key in ("room_loss_w_m2k", "fin_loss_w_m2k"))
    return wiring.bank_of(rig, length, *losses)


def nose_weight(rig: Rig) -> float:
    """The share of a finned core's sampling window that lies on a tube and not on its fins. It is 1 for other rigs."""
    if not (rig.core and rig.fins):
        return 1.0
    nose = max(1 - rig.fins.height_mm / rig.core.pitch_mm, 0.0)
    return nose + math.sin(math.pi * nose) / math.pi


def expect(
    rig: Rig,
    noise_k: float | None,
    frame_rate_hz: float | None,
    flow_kg_s: float | None,
    h: float | None,
    emissivity: float | None = None,
    resistivity: float | None = None,
) -> Expectation:
    """The figures that are given, else the rig's, else a correlation's or a usual one."""
    bank, view, limits = bank_of(rig, "periodic"), wiring.regions_view_of(rig), rig.limits
    fluid, diameter = bank.fluid or WATER, hydraulic_diameter(bank.section)
    # A simulator's h and entrance belong to its own flow.
    truth = rig.simulator if rig.camera.driver == "simulator" else None
    same = truth if flow_kg_s is None else None
    sources: dict[str, str] = {}

    def first(key: str, *offers: tuple[float | None, str]) -> float:
        value, sources[key] = next((value, source) for value, source in offers if value)
        return value

    re_per_flow = correlations.reynolds(1.0, bank.section.flow_area, diameter, fluid.viscosity)
    usual_re = 5000 if rig.required.tube.shape == "round" else 1000
    flow = first(
        "flow_kg_s",
        (flow_kg_s, "--flow"),
        (truth and statistics.median(truth.flow_kg_s), "from [simulator]"),
        (rig.required.fluid.flow_kg_s, "from [fluid]"),
        (_middle(limits.flow_min_kg_s, limits.flow_max_kg_s), "from [limits]"),
        (usual_re / re_per_flow, f"assumed, for Re {usual_re}; give --flow"),
    )
    re = flow * re_per_flow
    laminar = re <= correlations.LAMINAR_REYNOLDS and not bank.boiling
    model = getattr(rig.method, "flow_model", "auto")
    mixed = h or model not in ("auto", "laminar") or (same and (same.flow_model == "lumped" or same.lumped_keys))
    resolved = (laminar or model == "laminar") and not (mixed or bank.boiling)
    correlation = correlations.edwards if laminar else correlations.gnielinski
    nusselt = correlation(re, fluid.prandtl, diameter, view.starts_at + view.length / 2).nusselt or 0.0
    h = first(
        "h_w_m2k",
        (h, "--htc"),
        (resolved and laminar_h(bank, view, flow * fluid.heat_capacity), f"laminar ports at Re {re:.0f}"),
        (same and statistics.median(same.h_w_m2k), "from [simulator]"),
        (_middle(limits.htc_min_w_m2k, limits.htc_max_w_m2k), "from [limits]"),
        (_BOILING_H * bank.boiling, "assumed, for boiling; give --htc"),
        (nusselt * fluid.conductivity / diameter, f"{correlation.__name__.title()} at Re {re:.0f}; or give --htc"),
    )
    developing = laminar and not resolved and model != "developed"
    entrance_mm = same.entrance_mm if same else developing * _ENTRANCE * re * fluid.prandtl * diameter * 1e3
    noise = first(
        "noise_k", (noise_k, "--noise"), (rig.camera.noise_k, "from [camera]"), (NOISE_K, "assumed; give --noise")
    )
    rate = first(
        "frame_rate_hz",
        (frame_rate_hz, "--frame-rate"),
        (getattr(rig.camera, "frame_rate_hz", None), "from [camera]"),
        (_FRAME_RATE_HZ, "assumed; give --frame-rate"),
    )
    surfaces, nose = surfaces_of(rig), nose_weight(rig)
    usual = f"assumed, for {'paint' if nose == 1 else 'a bare finned core'}; give --emissivity"
    emissivity = first(
        "emissivity",
        (emissivity, "--emissivity"),
        (rig.camera.emissivity, "from [camera]"),
        (max(nose * surfaces.tubes + (1 - nose) * surfaces.fins, 0.01), "from [simulator]" if truth else usual),
    )
    resistivity = first(
        "resistivity_ohm_m",
        (resistivity, "--resistivity"),
        (_LORENZ / bank.wall.conductivity, "from the wall's conductivity; or give --resistivity"),
    )
    if bank.boiling:
        del sources["flow_kg_s"]
    supply = excitation_of(rig)
    waveform = supply.wave if supply else truth.waveform if truth else "square"
    flow = None if bank.boiling else flow
    return Expectation(
        flow_kg_s=flow,
        h_w_m2k=h,
        entrance_mm=entrance_mm,
        noise_k=noise,
        frame_rate_hz=rate,
        waveform=waveform,
        sources=sources,
        laminar=resolved,
        emissivity=emissivity,
        resistivity_ohm_m=resistivity,
    )


def power_levels(rig: Rig, periods: Array) -> Array:
    """The power as a fraction of its peak, this many periods after switching on: the wave that `expect` names."""
    if supply := excitation_of(rig):
        return np.array([(supply.level(turn) / supply.peak) ** 2 for turn in periods.tolist()]) * (periods >= 0)
    wave: tuple[Any, ...] = ("square",)
    if rig.camera.driver == "simulator":
        wave = rig.simulator.waveform, rig.simulator.levels
    return Heating(1.0, 1.0, 1.0, *wave).power(periods)


def excitation_of(rig: Rig) -> Excitation | None:
    """How the rig drives its supply, if it does."""
    return getattr(rig.electrical, "excitation", None)


def _middle(low: float | None, high: float | None) -> float | None:
    return (low + high) / 2 if low and high else low or high
