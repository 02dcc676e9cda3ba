"""The web page: as one file that needs no network, and served with an API."""

from jobs.web.page import write_report

__all__ = ["write_report"]
