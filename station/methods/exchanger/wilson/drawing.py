"""Wilson plots as picture files."""

from collections.abc import Sequence
from pathlib import Path

from .....stream.errors import InputError
from .....stream.results import Plot

_SUFFIXES = (".png", ".svg", ".pdf")


def check_target(path: Path, table: Path) -> None:
    """Refuse a name that cannot be drawn to, before any work is done."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot {path}: give a name that ends in .png, .svg or .pdf")
    if path.exists() and table.exists() and path.samefile(table):
        raise InputError(f"--plot {path} would overwrite the table; choose another name")


def draw(plots: Sequence[Plot], path: Path) -> None:
    """Side by side, in the format that the name gives."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(6 * len(plots), 4.5), layout="constrained")
    for axes, plot in zip(figure.subplots(1, len(plots), squeeze=False)[0], plots, strict=True):
        for series in plot.series:
            axes.plot(series.x, series.y, "ko" if series.style == "points" else "-", label=series.name)
        axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label, xscale=plot.axes, yscale=plot.axes)
        for axis in (axes.xaxis, axes.yaxis) if plot.axes == "log" else ():
            axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
            axis.set_major_formatter("{x:.9g}")
            axis.set_minor_formatter("")
        axes.grid(which="both", alpha=0.3)
        axes.legend()
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from error
