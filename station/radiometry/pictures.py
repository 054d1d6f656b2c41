"""Radiometric correction of each frame: calibration, emissivity, bad pixels and deconvolution."""

import math
from collections.abc import Callable

import msgspec
import numpy as np

from ...drivers.settings import CameraKeys
from ...estimators import optics
from ...estimators.inputs import Array, Picture, usable
from ...stream.calibration import ZERO_CELSIUS_K, Calibration, Linear, Planck, Uncalibrated
from ...stream.errors import InputError
from ...stream.messages import Frame
from .calibration_file import CalibrationFile, read_calibration

_FULL_SCALE = {np.dtype(kind): float(np.iinfo(kind).max) for kind in (np.uint8, np.uint16, np.int16)}
_TABLED = (np.dtype(np.uint8), np.dtype(np.uint16))


def _stored(camera: CameraKeys) -> CalibrationFile:
    return read_calibration(camera.calibration, camera) if camera.calibration else CalibrationFile()


def noise_k(camera: CameraKeys, sharpen: bool = True) -> float | None:
    """The noise of one pixel of one picture, from the rig or else its calibration file. None if neither says.

    Deconvolution amplifies the camera's noise, and this figure includes that.
    """
    noise = camera.noise_k or _stored(camera).noise_k
    if noise is None or camera.blur_sigma_px is None or not sharpen:
        return noise
    return noise * float(np.sqrt(np.mean(optics.wiener_gains((256, 256), camera.blur_sigma_px, noise) ** 2)))


class Radiometry:
    """Applies the rig's `[camera]` corrections to each frame. Linear counts that need none pass through as they are.

    Without `sharpen` the camera's blur is left in, for a method that allows for it by itself.
    """

    def __init__(self, camera: CameraKeys, sharpen: bool = True) -> None:
        self._camera = camera
        self._blur = camera.blur_sigma_px if sharpen else None
        self._stored = _stored(camera)
        self._curve = self._stored.curve.lookup() if self._stored.curve else None
        self._noise_k = camera.noise_k or self._stored.noise_k
        self._prepared: tuple[Calibration, np.dtype] | None = None
        self._convert: Callable[[Array], Array] | None = None
        self._shape: tuple[int, ...] | None = None
        self._bad: tuple[Array, Array] | None = None

    def picture(self, frame: Frame, time_s: float) -> Picture:
        """The frame's picture. Raises `InputError` if the rig gives no way to turn it into temperatures."""
        counts, calibration = frame.counts, self._curve or frame.calibration
        if counts.shape != self._shape:
            self._bad, self._shape = self._bad_pixels(counts.shape), counts.shape
        if (calibration, counts.dtype) != self._prepared:
            self._convert, self._prepared = self._converter(calibration, counts.dtype), (calibration, counts.dtype)
        if self._convert is None:
            assert isinstance(calibration, Linear)
            if self._bad is not None:
                counts = counts.copy()
                counts[self._bad] = np.nan if counts.dtype.kind == "f" else 0
            saturation = _saturation(calibration, counts.dtype)
            return Picture(time_s, counts, calibration.kelvin_per_count, calibration.offset_k, saturation, frame.view)
        kelvin = self._convert(counts)
        if self._bad is not None:
            kelvin[self._bad] = np.nan
        if self._blur is not None:
            kelvin = optics.deconvolve(kelvin, self._blur, self._noise_k)
        return Picture(time_s, kelvin, view=frame.view)

    @property
    def bad_pixels(self) -> tuple[Array, Array] | None:
        """The rows and columns of the pixels that are known to be bad, once a picture has been made."""
        return self._bad

    def _bad_pixels(self, shape: tuple[int, ...]) -> tuple[Array, Array] | None:
        size = f"{shape[0]} rows by {shape[1]} columns"
        if self._stored.bad_pixels and self._stored.shape not in (None, shape):
            raise InputError(
                f"{self._camera.calibration}: its bad pixels are for frames of {self._stored.shape}, but the camera "
                f"gives {size}. Run `tubewatch calibrate` on a recording of this size."
            )
        pixels = (*self._camera.bad_pixels, *self._stored.bad_pixels)
        for row, column in pixels:
            if not (0 <= row < shape[0] and 0 <= column < shape[1]):
                raise InputError(
                    f"camera.bad_pixels: [{row}, {column}] lies outside frames of {size}. "
                    "Pixels are [row, column], counted from 0."
                )
        return (np.array(pixels)[:, 0], np.array(pixels)[:, 1]) if pixels else None

    def _converter(self, calibration: Calibration, dtype: np.dtype) -> Callable[[Array], Array] | None:
        """A function from counts to a new array of kelvins, or None if the counts can stay as they are."""
        if isinstance(calibration, Uncalibrated):
            raise InputError(
                f"the frames hold {calibration.unit}, not temperatures. Set camera.kelvin_per_count if they are linear "
                "in kelvin, or fit a curve with `tubewatch calibrate` and name its file in camera.calibration."
            )
        emissivity, reflected_k = self._surface(calibration.emissivity, calibration.reflected_k)
        done = emissivity == calibration.emissivity and (
            emissivity == 1 or math.isclose(reflected_k, calibration.reflected_k or reflected_k, abs_tol=0.01)
        )
        if isinstance(calibration, Planck):
            calibration, done = (
                msgspec.structs.replace(calibration, emissivity=emissivity, reflected_k=reflected_k),
                True,
            )
        if done and isinstance(calibration, Linear) and self._blur is None:
            return None
        source, band, saturation = calibration, self._camera.band_um, _saturation(calibration, dtype)

        def convert(counts: Array) -> Array:
            kelvin = source.kelvin(counts)
            if not done:
                if source.emissivity < 1:
                    kelvin = optics.apparent_kelvin(kelvin, source.emissivity, source.reflected_k or reflected_k, band)
                kelvin = optics.surface_kelvin(kelvin, emissivity, reflected_k, band)
            return np.where(usable(counts, saturation), kelvin, np.nan).astype(np.float32)

        return convert(np.arange(np.iinfo(dtype).max + 1)).take if dtype in _TABLED else convert

    def _surface(self, applied_emissivity: float, applied_reflected_k: float | None) -> tuple[float, float]:
        """The emissivity and reflected temperature to end up with: the rig's, or else those already applied."""
        emissivity = self._camera.emissivity or applied_emissivity
        if self._camera.reflected_temperature_c is not None:
            return emissivity, self._camera.reflected_temperature_c + ZERO_CELSIUS_K
        if applied_reflected_k is not None:
            return emissivity, applied_reflected_k
        if emissivity != applied_emissivity:
            raise InputError(
                "camera.emissivity needs camera.reflected_temperature_c, as the frames do not record one. "
                "Give the temperature of the surroundings that the surface mirrors."
            )
        return emissivity, math.nan


def _saturation(calibration: Calibration, dtype: np.dtype) -> float:
    if isinstance(calibration, Linear) and calibration.saturation is not None:
        return calibration.saturation
    return _FULL_SCALE.get(dtype, math.inf)
