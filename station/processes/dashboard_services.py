"""What the station does for the dashboard. Each service imports its code when first asked, to keep the start quick."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from ...dashboard.archive import Search
from ...dashboard.questions import StudyQuestion
from ...stream.calibration import Array, Linear
from ...stream.errors import InputError
from ...stream.messages import Frame
from ...stream.requests import TeachIn
from ...stream.state import Box, Core
from ...stream.store import Store
from ...stream.teaching import Proposal
from ..radiometry.pictures import Radiometry
from ..rig import Rig, load_rig
from ..rig.catalog import stored_rig

if TYPE_CHECKING:
    from ..reports.period import Span


class Thermometer:
    """Turns a camera's frames into the temperatures that a recipe measures: with its calibration and emissivity."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._radiometries: dict[str | None, Radiometry] = {}

    def __call__(self, frame: Frame, recipe: str | None) -> Frame:
        """The frame as it is, where the rig gives no way to temperatures."""
        try:
            if recipe not in self._radiometries:
                rig = load_rig(self._rig.recipes[recipe]) if recipe and recipe in self._rig.recipes else self._rig
                self._radiometries[recipe] = Radiometry(rig.camera, sharpen=False)
            picture = self._radiometries[recipe].picture(frame, 0.0)
        except InputError:
            return frame
        values = picture.values
        if values is frame.counts and isinstance(frame.calibration, Linear):
            return frame
        if values.dtype.kind == "f" and (unread := np.isnan(values)).any():  # Too hot to read must not look cold.
            values = np.where(unread & (frame.counts > np.median(frame.counts)), np.inf, values)
        return Frame(frame.stamp, values, Linear(picture.kelvin_per_count, picture.offset_k, picture.saturation))


def find_tubes(rig: Rig, frames: Array) -> list[Box]:
    """Regions for the tubes in a stack of frames. A rig that describes its tubes says whether they have fins."""
    from ...estimators.finding import find_tubes

    bare = bool(rig.tube and not rig.fins and not rig.recipes)
    return [Box(region.name, region.rows, region.columns) for region in find_tubes(frames, bare)]


def find_core(frames: Array, core: Core) -> Core:
    """The core with the corners at which it lies in a stack of frames, in the order that is nearest to its own.

    A picture does not tell which end is the inlet. It is searched where it stands out most, and then by its change.
    """
    from ...estimators.inputs import UnusableError
    from ...estimators.placing.search import find_core

    contrasts = [np.ma.masked_invalid(frame).std() for frame in frames]
    calmest, clearest = frames[np.argmin(contrasts)], frames[np.argmax(contrasts)]
    try:
        corners, _ = find_core(clearest, core.tubes)
    except UnusableError as error:
        try:
            corners, _ = find_core(clearest - calmest, core.tubes)
        except UnusableError:
            raise InputError(
                f"The corners were not found: {error}. Flush the core and try again, or drag them."
            ) from None
    orders = [np.array(corners)[[i ^ flip for i in range(4)]] for flip in range(4)]
    nearest = min(orders, key=lambda order: float(np.square(order - core.corners_px).sum()))
    return replace(core, corners_px=tuple((row, column) for row, column in nearest.round(1).tolist()))


def _span(search: Search) -> "Span":
    from ..reports.period import Span

    return Span(search.since_ns, search.until_ns, search.serial.strip() or None, search.verdict or None, search.recipe)


def report_html(folder: Path, part: int | None, search: Search, tube: str | None) -> str:
    """The report of a part, the control charts of a tube, or else the report of what a search finds."""
    from ..reports import pages

    if part is not None:
        return pages.report_html(folder, part=part)
    try:
        return (
            pages.period_html(folder, _span(search))
            if tube is None
            else pages.control_html(folder, _span(search), tube)
        )
    except pages.EmptyPeriodError:
        return pages.nothing_html(folder, _span(search))


def study_html(folder: Path, question: StudyQuestion, search: Search) -> str:
    """The report of a study."""
    from ..reports import pages

    if question.kind == "gauge-rr":
        return pages.gauge_study_html([folder], search.since_ns, search.until_ns, question.recipe or "")
    if question.kind == "capability":
        return pages.capability_html(folder, question.recipe, _span(search))
    if not question.serial:
        raise InputError("a type 1 study is of one part; give its serial number")
    with tempfile.TemporaryDirectory() as scratch:
        references = Path(scratch) / "reference.csv"
        references.write_bytes(question.reference or b"")
        try:
            return pages.type_1_html(
                folder, question.serial, _span(search), None if question.reference is None else references
            )
        except InputError as error:
            raise InputError(str(error).replace(str(references), "The table of reference values")) from None


def propose(store: Store, version: str, request: TeachIn) -> Proposal:
    """What a teach-in would make of this version of its recipe, and of the recipe's past parts."""
    from ..quality import teaching

    rig = stored_rig(store, version)
    proposal = teaching.propose(store, rig, request.recipe or None, request.parts, request.least_tolerance)
    return replace(teaching.back_tested(store, rig, proposal), version=version)
