"""What a plan has to expect of a bank that has not been measured yet, and where each figure comes from."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...drivers.instruments.excitation import Excitation
from ...drivers.simulator.heating import Heating
from ...drivers.simulator.sensor import NOISE_K
from ...estimators import correlations
from ...estimators.bank.sections import hydraulic_diameter
from ...estimators.inputs import Array
from ..methods.bank.scene import WATER
from ..methods.bank.wiring import regions_view_of
from ..methods.periodic.method import bank_of, options_of
from ..rig import Rig

_LAMINAR_RE = 2300
_ENTRANCE = (1.302 / 4.364) ** 3
"""a / (Re Pr D) at even flux, so that h ∝ (1 + a/z)^(1/3) joins Lévêque's Nu = 1.302 Gz^(1/3) to Nu = 4.364."""
_BOILING_H = 5000.0
_FRAME_RATE_HZ = 25.0


@dataclass(frozen=True)
class Expectation:
    """A healthy tube and its camera. A boiling fluid has no flow. `sources` says where a figure comes from."""

    flow_kg_s: float | None
    h_w_m2k: float
    entrance_mm: float
    noise_k: float
    frame_rate_hz: float
    waveform: str
    sources: Mapping[str, str]


def expect(
    rig: Rig, noise_k: float | None, frame_rate_hz: float | None, flow_kg_s: float | None, h: float | None
) -> Expectation:
    """The figures that are given, else the rig's, else a correlation's or a usual one."""
    bank, view, limits = bank_of(rig), regions_view_of(rig), rig.limits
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
    laminar = re <= _LAMINAR_RE and not bank.boiling
    correlation = correlations.edwards if laminar else correlations.gnielinski
    nusselt = correlation(re, fluid.prandtl, diameter, view.starts_at + view.length / 2).nusselt or 0.0
    h = first(
        "h_w_m2k",
        (h, "--htc"),
        (same and statistics.median(same.h_w_m2k), "from [simulator]"),
        (_middle(limits.htc_min_w_m2k, limits.htc_max_w_m2k), "from [limits]"),
        (_BOILING_H * bank.boiling, "assumed, for boiling; give --htc"),
        (nusselt * fluid.conductivity / diameter, f"{correlation.__name__.title()} at Re {re:.0f}; or give --htc"),
    )
    developing = laminar and options_of(rig).developing is not False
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
    if bank.boiling:
        del sources["flow_kg_s"]
    supply = _excitation(rig)
    waveform = supply.wave if supply else truth.waveform if truth else "square"
    return Expectation(None if bank.boiling else flow, h, entrance_mm, noise, rate, waveform, sources)


def power_levels(rig: Rig, periods: Array) -> Array:
    """The power as a fraction of its peak, this many periods after switching on: the wave that `expect` names."""
    if supply := _excitation(rig):
        peak = supply.max_voltage_v if supply.control == "voltage" else supply.max_current_a
        return np.array([(supply.level(turn) / peak) ** 2 for turn in periods.tolist()]) * (periods >= 0)
    wave: tuple[Any, ...] = ("square",)
    if rig.camera.driver == "simulator":
        wave = rig.simulator.waveform, rig.simulator.levels
    return Heating(1.0, 1.0, 1.0, *wave).power(periods)


def _excitation(rig: Rig) -> Excitation | None:
    return getattr(rig.electrical, "excitation", None)


def _middle(low: float | None, high: float | None) -> float | None:
    return (low + high) / 2 if low and high else low or high
