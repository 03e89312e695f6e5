"""A result as a figure."""

from .run.report.figure import report_figure

__all__ = ["report_figure"]
