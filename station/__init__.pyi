from .offline.analysis import analyze
from .offline.notebook.conversion import to_dataframe
from .offline.notebook.frames import Frames, open_frames
from .offline.notebook.measuring import Analysis, measure
from .reports import report_html

__all__ = ["Analysis", "Frames", "analyze", "measure", "open_frames", "report_html", "to_dataframe"]
