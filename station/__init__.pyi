from .offline.analysis import analyze
from .reports import report_html

__all__ = ["analyze", "report_html"]
