"""Fins whose temperatures are known in closed form, and a camera that films them."""

import numpy as np
from scipy import optimize, special

from tubewatch.estimators.cooling.estimator import CoolingCurve, CoolingSettings
from tubewatch.estimators.fin.shape import Circle, Outline, Sheet
from tubewatch.estimators.inputs import Picture

AIR_K = 290.0
PVC = Sheet(thickness=0.5e-3, conductivity=0.16, pixel=1e-3, volumetric_capacity=1.39e6)
SMALL = (20, 24)


def film(kelvin_at, seconds, rate_hz=10.0, noise_k=0.02, seed=0):
    """Pictures in counts of 0.01 K."""
    random = np.random.default_rng(seed)
    pictures = []
    for time_s in np.arange(round(seconds * rate_hz)) / rate_hz:
        kelvin = kelvin_at(time_s)
        counts = np.rint(100 * (kelvin + noise_k * random.standard_normal(kelvin.shape)))
        pictures.append(Picture(time_s, counts.astype(np.uint16), 0.01))
    return pictures


def fed(estimator, pictures):
    """The result after these pictures."""
    for picture in pictures:
        estimator.add_frame(picture)
    return estimator.result()


def slab(h, sheet=PVC, excess_k=25.0, shape=SMALL):
    """The surface of a slab that starts uniform at time 0: the series of Carslaw and Jaeger, section 3.11."""
    half = sheet.thickness / 2
    biot = h * half / sheet.conductivity
    brackets = [(n * np.pi, (n + 0.5) * np.pi - 1e-12) for n in range(40)]
    roots = np.array([optimize.brentq(lambda x: x * np.tan(x) - biot, *bracket) for bracket in brackets])
    weights = 2 * biot / (roots**2 + biot**2 + biot)
    rates = sheet.conductivity / sheet.volumetric_capacity * (roots / half) ** 2
    return lambda t: np.full(shape, AIR_K + excess_k * (weights @ np.exp(-rates * t) if t > 0 else 1.0))


def cooled(pictures, sheet=PVC, regions=(), **settings):
    """What the cooling estimator makes of a fin that fills these pictures."""
    settings = CoolingSettings(**{"air_k": AIR_K} | settings)
    return fed(CoolingCurve(Outline(pictures[0].values.shape), sheet, settings, regions), pictures)


def annular_fin(h, sheet, inner, outer, root_k):
    """Outline, temperatures, heat and efficiency of an annular fin with an insulated rim (Gardner). Radii in m."""
    side = 2 * int(outer / sheet.pixel) + 6
    centre = (side / 2 - 0.5, side / 2 - 0.3)
    outline = Outline((side, side), Circle(centre, outer / sheet.pixel), Circle(centre, inner / sheet.pixel))
    radius = np.hypot(*(np.indices((side, side)) - np.reshape(centre, (2, 1, 1)))) * sheet.pixel
    m = np.sqrt(2 * h / (sheet.conductivity * sheet.thickness))
    i1, k1 = special.i1(m * outer), special.k1(m * outer)
    at_root = special.i0(m * inner) * k1 + special.k0(m * inner) * i1
    along = m * np.maximum(radius, inner)
    share = np.where(radius > outer, 0, (special.i0(along) * k1 + special.k0(along) * i1) / at_root)
    slope = (special.k1(m * inner) * i1 - special.i1(m * inner) * k1) / at_root
    efficiency = 2 * inner / (m * (outer**2 - inner**2)) * slope
    heat = efficiency * h * 2 * np.pi * (outer**2 - inner**2) * (root_k - AIR_K)
    return outline, AIR_K + (root_k - AIR_K) * share, heat, efficiency


def errors(found, true):
    """The rms and the worst relative error over the pixels that have a true value. NaN if one was not found."""
    error = (found / true - 1)[np.isfinite(true)]
    return np.sqrt(np.mean(error**2)), np.abs(error).max()
