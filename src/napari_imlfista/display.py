"""A result as a figure."""

from .pipeline.report.figure import report_figure

__all__ = ["report_figure"]
