"""Printable reports from a store, each one HTML file that needs nothing else."""

from .pages import gauge_study_html, report_html

__all__ = ["gauge_study_html", "report_html"]
