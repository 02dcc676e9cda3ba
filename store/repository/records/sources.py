"""What the catalog remembers of each source from night to night.

These models are part of the store format.
"""

from datetime import date, datetime

from pydantic import Field

from store.prices.records import Finding, Record, updated


class FileRecord(Record):
    """What a night noted of a price file, so that the next can skip it if it is unchanged."""

    stamp: str = ""  # A hash of its size, its times and the way it was read.
    unread_from: date | None = None  # Its first day that was not yet final when it was read.
    days: tuple[date, date] | None = None  # Its first and last day.
    ends_in_newline: bool = False
    # A hash of its bytes, set while its last row has no newline and may be incomplete.
    cut_short: str = ""
    remarks: str = ""  # A hash of the reader's warnings, so that they are given once.

    def unread(self) -> "FileRecord":
        """Return a copy that makes the next night read the file again."""
        return updated(self, stamp="")


class SourceState(Record):
    """What is remembered of one section of the config from night to night."""

    files: dict[str, FileRecord] = Field(default_factory=dict)  # By path from the config's folder.
    # The markets that a vendor's rate limit left unfetched, and since when each has waited.
    waiting: dict[str, datetime] = Field(default_factory=dict)
    # The symbols that the vendor does not know, and the day on which it first said so.
    unknown_since: dict[str, date] = Field(default_factory=dict)
    # By file or other part of it, a hash of the many members that it has lost at once.
    losses: dict[str, str] = Field(default_factory=dict)
    # Doubts about what it gave, which concern it as a whole and not one of its markets.
    findings: tuple[Finding, ...] = ()

    def unread(self) -> "SourceState":
        """Return a copy that makes the next night read all the source's files again."""
        files = {label: record.unread() for label, record in self.files.items()}
        return updated(self, files=files)

    def differs_from(self, earlier: "SourceState") -> bool:
        """Return whether it differs in more than its files' stamps, and files that are gone."""

        def ending(record: FileRecord) -> tuple[bool, str]:
            return record.ends_in_newline, record.cut_short

        return updated(self, files={}) != updated(earlier, files={}) or any(
            ending(record) != ending(earlier.files.get(label, NEVER_READ))
            for label, record in self.files.items()
        )


NEVER_READ = FileRecord()
NOTHING_NOTED = SourceState()
