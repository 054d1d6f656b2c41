"""The cross-section of a core's response: bands for bare tubes, or noses between fins, under a Gaussian blur."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..inputs import Array
from .pattern import CorePattern
from .projection import PARAMETERS, Equations

_STEPS = 128  # per pitch, in the table
_TABULATED = 4  # tubes, as all inner pitches are alike
_MARGIN = 2  # pitches
_AT = (np.arange((_TABULATED + 2 * _MARGIN) * _STEPS) + 0.5) / _STEPS - _MARGIN
_WAVENUMBERS = 2 * np.pi * np.fft.rfftfreq(len(_AT), 1 / _STEPS)
_BLURS = (0.02, 0.5)
_PRIOR_STDS = np.array([0.5, 0.5, 0.15])


@dataclass(frozen=True)
class CrossSection:
    """The response across a core whose tubes respond alike. Widths are in pitches.

    `contrast` is a nose's response over a fin's root, and `sag` the share by which a fin's middle lags its roots.
    Three terms are fitted: the log of the blur, a nose's contrast or a bare tube's width, and the sag.
    """

    pattern: CorePattern
    blur: float
    share: float
    contrast: float
    sag: float = 0.05

    def stepped(self, step: Array) -> Self:
        """After a step of the three terms. Widths step in their squares, as a narrow band shows only their sum."""
        widening = 0.0 if self.pattern.has_fins else step[1] / self.share
        damping = 0.3 / max(0.3, -step[0], -widening, step[0] / 3)
        blur = float(np.clip(self.blur * np.sqrt(1 + 2 * damping * step[0]), *_BLURS))
        if self.pattern.has_fins:
            contrast, sag = np.clip([self.contrast, self.sag] + damping * step[1:], [0, -0.3], [5, 0.9]).tolist()
            return replace(self, blur=blur, contrast=contrast, sag=sag)
        share = np.clip(self.share * np.sqrt(1 + 2 * damping * widening), 0.03, 1 if self.pattern.tubes > 1 else 1.8)
        return replace(self, blur=blur, share=float(share))

    def prior(self, expected: Self) -> Equations:
        """Weak equations that hold the terms near `expected` where the picture does not tell them."""
        jacobian = np.zeros((3, PARAMETERS + 3))
        jacobian[:, PARAMETERS:] = np.diag(1 / _PRIOR_STDS)
        shape = expected.contrast - self.contrast if self.pattern.has_fins else expected.share - self.share
        return jacobian, np.array([np.log(expected.blur / self.blur), shape, expected.sag - self.sag]) / _PRIOR_STDS

    def basis(self, across: Array) -> tuple[Array, Array]:
        """The tube before each point, and the responses there to it and to the next one.

        The responses' axes are: the value and its derivatives by `across` and the three terms; both tubes; points.
        """
        tubes, few = self.pattern.tubes, min(self.pattern.tubes, _TABULATED)
        steps = np.floor(across * _STEPS).astype(int)
        before = np.clip(steps // _STEPS, 0, max(tubes - 2, 0))
        index = steps + (_MARGIN - np.clip(before - 1, 0, tubes - few)) * _STEPS
        return before, self._table(few).take(index, axis=2, mode="clip")

    def _table(self, tubes: int) -> Array:
        before = np.clip(np.floor(_AT), 0, max(tubes - 2, 0))
        nearest = np.clip(np.rint(_AT), 0, tubes - 1)
        distance, half = np.abs(_AT - nearest), self.share / 2
        on_tube = np.clip((half - distance) * _STEPS + 0.5, 0, 1)
        if self.pattern.has_fins:
            on_fin = (1 - on_tube) * (np.abs(_AT - (tubes - 1) / 2) < (tubes - 1) / 2)
            lag = on_fin * (1 - ((0.5 - distance) / max(0.5 - half, 0.01)) ** 2)
            part = np.clip(_AT - before, 0, 1)
            whole = self._blurred(np.array([self.contrast * on_tube + on_fin - self.sag * lag, on_tube, -lag]))
            return whole[:, None] * np.array([1 - part, part])
        widening = np.maximum(1 - np.abs(distance - min(half, 0.49 if tubes > 1 else 1)) * _STEPS, 0) * _STEPS / 2
        shapes = np.array([on_tube, widening, 0 * on_tube])
        alternate = self._blurred(shapes[:, None] * np.array([nearest % 2 == 0, nearest % 2 == 1]))
        return np.where(before % 2 == 0, alternate, alternate[:, ::-1])

    def _blurred(self, shapes: Array) -> Array:
        """A sharp shape and its derivatives by the last two terms, blurred, with those by `across` and the blur."""
        squared = (_WAVENUMBERS * self.blur) ** 2
        value, *others = np.fft.rfft(shapes) * np.exp(-np.minimum(squared, 100) / 2)
        return np.fft.irfft(np.array([value, 1j * _WAVENUMBERS * value, -squared * value, *others]))
