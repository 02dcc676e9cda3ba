"""A problem as data. These models are part of the store format."""

from typing import Literal, NamedTuple

from store.prices.records import Finding


class Subject(NamedTuple):
    """What a problem is about."""

    kind: Literal["market", "universe", "target", "run"]
    name: str = ""

    @property
    def label(self) -> str:
        """What messages and `Run.failed_markets` call it."""
        return f"universes.{self.name}" if self.kind == "universe" else self.name


THE_RUN = Subject("run")


class Problem(Finding):
    """A finding with its subject."""

    subject: Subject

    @classmethod
    def about(cls, subject: Subject, finding: Finding) -> "Problem":
        return cls(subject=subject, **vars(finding))
