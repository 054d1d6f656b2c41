"""Pictures of cores with known places, by ray casting through a pinhole camera and a polynomial lens.

It shares no formula with the placing, which has a homography and a division model.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial.transform import Rotation

from tubewatch.estimators.placing.core import CorePattern, place_core


@dataclass(frozen=True)
class Core:
    """Sizes are in pixels of a core that faces the camera. `heading_deg` 0 flows right, and 90 up."""

    tubes: int = 16
    pitch: float = 6.2
    length: float = 240.0
    frame: tuple[int, int] = (150, 290)
    finned: bool = True
    share: float = 0.2
    nose: float = 0.2
    heading_deg: float = 0.0
    mirrored: bool = False
    shift: tuple[float, float] = (0.0, 0.0)  # along and across the tubes
    turn_deg: float = 0.0
    tilt_deg: tuple[float, float] = (0.0, 0.0)
    distortion: float = 0.0
    blur: float = 0.7
    patchiness: float = 0.08
    fade: float = 1.0  # e-folds over the length
    blocked: tuple[int, ...] = ()
    second_pass: int | None = None  # its first tube
    second_strength: float = 0.15
    overhang: float = 0.0  # lengths by which the tubes go on beyond each end
    header: float = 0.0  # the response of a tank at each end
    clamp: float = 0.0  # lengths over which the response dwindles towards each end
    noise: float = 0.01  # of the strongest response
    seed: int = 0

    def at_random(self, seed, reach=1.0):
        """Shifted by up to `reach` pitches, turned by 3°, tilted by 5° and distorted by 3%."""
        draw = np.random.default_rng(seed).uniform
        return replace(
            self,
            shift=(draw(-5, 5), draw(-reach, reach) * self.pitch),
            turn_deg=draw(-3, 3),
            tilt_deg=(draw(-5, 5), draw(-5, 5)),
            distortion=draw(-0.03, 0.03),
            seed=seed,
        )

    def _camera(self):
        """The core's two unit vectors and middle in the camera's (row, column, depth), and the focal length."""
        focal = 2.0 * max(self.frame)
        flat = Rotation.from_euler("z", self.heading_deg, degrees=True)
        turned = flat * Rotation.from_euler("xyz", [*self.tilt_deg, self.turn_deg], degrees=True)
        axes = np.array([[0, 1.0, 0], [-1.0 if self.mirrored else 1.0, 0, 0]])
        return *turned.apply(axes), np.array(self.shift) @ flat.apply(axes) + [0, 0, focal], focal

    def pixels(self, along, across):
        first, second, middle, focal = self._camera()
        x, y = np.broadcast_arrays((along - 0.5) * self.length, (across - (self.tubes - 1) / 2) * self.pitch)
        point = x[..., None] * first + y[..., None] * second + middle
        ideal = focal * point[..., :2] / point[..., 2:]
        seen = ideal * (1 + self.distortion * (ideal**2).sum(-1, keepdims=True) / (math.hypot(*self.frame) / 2) ** 2)
        return np.moveaxis(seen + (np.array(self.frame) - 1) / 2, -1, 0)

    def corners(self):
        return self.pixels(np.array([0, 1, 0, 1]), np.repeat([0, self.tubes - 1], 2)).T

    def pattern(self, most_shift_px=math.inf):
        """By default the part may lie anywhere, so that it is placed for as long as it can be."""
        nominal = replace(self, shift=(0, 0), turn_deg=0, tilt_deg=(0, 0), distortion=0)
        corners = tuple(map(tuple, nominal.corners().tolist()))
        pitch = self.pitch if self.tubes == 1 else None
        return CorePattern(self.tubes, corners, self.finned, self.share if self.finned else None, pitch, most_shift_px)

    def _cast(self, rows, columns):
        first, second, middle, focal = self._camera()
        y, x = rows - (self.frame[0] - 1) / 2, columns - (self.frame[1] - 1) / 2
        squared, factor = (y * y + x * x) / (math.hypot(*self.frame) / 2) ** 2, 1.0
        for _ in range(5):
            factor = 1 + self.distortion * squared / factor**2
        inverse = np.linalg.inv(np.column_stack([first, second, middle])).tolist()
        a, b, c = (p * y / factor + q * x / factor + r * focal for p, q, r in inverse)
        return a / c / self.length + 0.5, b / c / self.pitch + (self.tubes - 1) / 2

    def signal(self):
        """The response with no noise."""
        rng = np.random.default_rng(self.seed)
        along, across = self._cast(*np.indices(self.frame, np.float32))
        stations = np.linspace(0, 1, 101)
        tubes = rng.uniform(0.6, 1, (self.tubes, 1)) * np.exp(
            -self.fade * rng.uniform(0.85, 1.15, (self.tubes, 1)) * stations
        )
        if self.second_pass is not None:
            tubes[self.second_pass :] = self.second_strength * tubes[self.second_pass :, ::-1]
        for _ in range(20):  # A blocked tube between fins is warmed by its neighbours.
            for tube in self.blocked:
                beside = [other for other in (tube - 1, tube + 1) if 0 <= other < self.tubes]
                tubes[tube] = 0.15 * tubes[beside].sum(axis=0) if self.finned else 0
        nearest = np.clip(np.rint(across), 0, self.tubes - 1)
        heat = map_coordinates(tubes, [across if self.finned else nearest, along * 100], order=1, mode="nearest")
        patches = gaussian_filter(rng.normal(size=(2, 60, 3 * self.tubes + 6)), (0, 1.2, 1.2))
        patches = (
            1 + self.patchiness * patches / patches.std() * np.array([1, 2.5 if self.nose < 0.5 else 1])[:, None, None]
        )
        fin, nose = (map_coordinates(field, [along * 59, 3 * across + 3], order=1, mode="nearest") for field in patches)

        def covered(coordinate, distance, half):
            """The share of each pixel within `half` of a line."""
            size = np.hypot(*np.gradient(coordinate))
            return np.clip((half - distance) / size + 0.5, 0, 1) - np.clip((-half - distance) / size + 0.5, 0, 1)

        on_tube = covered(across, np.abs(across - nearest), self.share / 2)
        half = (self.tubes - 1) / 2
        on_core = covered(across, np.abs(across - half), half + self.share / 2)
        sag = 1 - 0.05 * np.sin(np.pi * across) ** 2
        look = (on_core - on_tube) * fin * sag + on_tube * self.nose * nose if self.finned else on_tube * fin
        inside = covered(along, np.abs(along - 0.5), 0.5 + self.overhang)
        if self.clamp:
            heat = heat * (1 - np.exp(-np.maximum(0.5 - np.abs(along - 0.5), 0) / self.clamp))
        tanks = self.header * (covered(along, np.abs(along - 0.5), 0.54) - inside) * on_core
        return gaussian_filter(heat * (look * inside + tanks), self.blur)

    def response(self):
        """The rms over 40 frames, with their noise."""
        draw = np.random.default_rng(self.seed + 1).normal
        mean = self.signal() + draw(0, self.noise / 6, self.frame)
        return np.sqrt(mean**2 + self.noise**2 * (1 + draw(0, 0.22, self.frame)).clip(0))


FINNED = Core()
PAINTED = Core(nose=1.0, patchiness=0.03)
BARE = Core(tubes=12, pitch=7, length=140, frame=(125, 170), finned=False, share=0.76, patchiness=0.02)


def blocks(picture, pattern):
    """A picture cut to the nominal core and a margin, in 64 or more blocks along it: the picture, block and origin."""
    corners = np.array(pattern.corners)
    length = math.dist(*corners[:2])
    pitch = pattern.pitch_px or math.dist(corners[0], corners[2]) / (pattern.tubes - 1)
    block = max(int(length / 64), 1), max(int(pitch / 6), 1)
    block = block if abs(corners[1, 0] - corners[0, 0]) > length * 0.7 else block[::-1]
    margin = max(2 * pitch, 0.06 * np.ptp(corners, axis=0).max())
    origin = np.maximum(corners.min(axis=0) - margin, 0).astype(int)
    count = (np.minimum(corners.max(axis=0) + margin + 1, picture.shape).astype(int) - origin) // block
    cut = picture[origin[0] :, origin[1] :][: count[0] * block[0], : count[1] * block[1]]
    return cut.reshape(count[0], block[0], count[1], block[1]).mean(axis=(1, 3)), block, tuple(origin.tolist())


def place(core, pattern=None, picture=None):
    pattern = pattern or core.pattern()
    response, block, origin = blocks(core.response() if picture is None else picture, pattern)
    return place_core(response, pattern, core.frame, block, origin)


def errors_px(core, placement):
    """The largest error along the tubes and across them, over the whole core."""
    along, across = np.meshgrid(np.linspace(0, 1, 9), np.linspace(0, core.tubes - 1, 7))
    found = placement.coordinates(*core.pixels(along, across))
    return np.abs(found[0] - along).max() * core.length, np.abs(found[1] - across).max() * core.pitch
