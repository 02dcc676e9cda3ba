"""The config that is used when `--store` gives only a store."""

from typing import Self

from pydantic import ValidationError

from jobs.config import Config
from jobs.errors import UsageError
from store.errors import NotInStoreError
from store.repository.catalog import Labels
from store.repository.storage import find_repository


class StoreOnly(Config):
    """A config of which only `store` is used. Settings and labels come from the store itself."""

    @classmethod
    def at(cls, location: str) -> Self:
        try:
            config = cls(store=location)
        except ValidationError:
            raise UsageError("--store must be a folder, or s3://bucket/prefix") from None
        if find_repository(config.store) is None:
            raise NotInStoreError(f"there is no store at {config.store}")
        return config

    def labels_of(self, name: str, found: Labels) -> Labels:
        return found
