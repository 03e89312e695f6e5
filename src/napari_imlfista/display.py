"""A result as a figure."""

from .pipeline.figure import report_figure

__all__ = ["report_figure"]
