from .bank.geometry import Bank, BankView, CoreView, Fins, ProbeView, Tolerances
from .bank.sections import Multiport, Round, Slab
from .cooling.estimator import CoolingCurve, CoolingSettings
from .exchanger.balance import Stream, heat_balance
from .exchanger.wilson import fit_nusselt, fit_resistances
from .fin.shape import Circle, Outline, Radiation, Rectangle, Sheet
from .fin.steady import SteadyFin, SteadySettings
from .flush.estimator import FlushEstimator
from .flush.snapshot import FlushSettings
from .inputs import Picture, Region
from .inverse.estimator import InverseEstimator, InverseSettings
from .inverse.tikhonov import Tikhonov
from .inverse.unwrap import View
from .inverse.wall import HeatedTube
from .lockin.rolling import LockIn
from .materials import Fluid, Wall
from .periodic.estimator import PeriodicEstimator
from .periodic.settings import PeriodicSettings
from .value import Value

__all__ = [
    "Bank",
    "BankView",
    "Circle",
    "CoolingCurve",
    "CoolingSettings",
    "CoreView",
    "Fins",
    "Fluid",
    "FlushEstimator",
    "FlushSettings",
    "HeatedTube",
    "InverseEstimator",
    "InverseSettings",
    "LockIn",
    "Multiport",
    "Outline",
    "PeriodicEstimator",
    "PeriodicSettings",
    "Picture",
    "ProbeView",
    "Radiation",
    "Rectangle",
    "Region",
    "Round",
    "Sheet",
    "Slab",
    "SteadyFin",
    "SteadySettings",
    "Stream",
    "Tikhonov",
    "Tolerances",
    "Value",
    "View",
    "Wall",
    "fit_nusselt",
    "fit_resistances",
    "heat_balance",
]
