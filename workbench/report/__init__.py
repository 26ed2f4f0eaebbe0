"""Reports: a `Page` of text, tables and figures in one file, and the page that describes a run."""

from senseloop.report.page import Page
from senseloop.report.run import notebook_view, run_report

__all__ = ["Page", "notebook_view", "run_report"]
