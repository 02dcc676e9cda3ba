"""The HTML report: one page that needs no network."""

from jobs.web.page import write_report

__all__ = ["write_report"]
