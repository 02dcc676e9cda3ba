"""A store on S3: Icechunk's storage for it, and the few requests that Icechunk cannot make."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import icechunk

from store.repository.backend import waiting

_ATTEMPTS = 3


def bucket_and_prefix(location: str) -> tuple[str, str]:
    bucket, _, prefix = location.removeprefix("s3://").partition("/")
    return bucket, prefix.strip("/")


def storage(location: str) -> icechunk.Storage:
    (bucket, prefix), endpoint = bucket_and_prefix(location), _endpoint()
    return icechunk.s3_storage(
        bucket=bucket,
        prefix=prefix or None,
        region=_region(),
        endpoint_url=endpoint,
        allow_http=bool(endpoint and endpoint.startswith("http://")),
        force_path_style=bool(endpoint),
        from_env=True,
    )


class Files:
    """The files of a store, by their paths in it. A request that fails raises OSError."""

    def __init__(self, location: str) -> None:
        # Imported here, since most commands never need it.
        from botocore.config import Config
        from botocore.session import Session

        self._bucket, prefix = bucket_and_prefix(location)
        self._prefix = f"{prefix}/" if prefix else ""
        config = Config(
            s3={"addressing_style": "path" if _endpoint() else "auto"},
            retries={"mode": "standard", "total_max_attempts": _ATTEMPTS},
            connect_timeout=waiting.REPLY_SECONDS / _ATTEMPTS,
            read_timeout=waiting.REPLY_SECONDS / _ATTEMPTS,
            request_checksum_calculation="when_required",  # Not every service takes checksums.
        )
        with _as_os_errors():
            self._client: Any = Session().create_client(
                "s3", region_name=_region(), endpoint_url=_endpoint(), config=config
            )

    def names_in(self, folder: str) -> list[str]:
        """Return the names of the files directly in a folder."""
        start = f"{self._prefix}{folder}/"
        with _as_os_errors():
            lister = self._client.get_paginator("list_objects_v2")
            pages = lister.paginate(Bucket=self._bucket, Prefix=start, Delimiter="/")
            keys = [file["Key"] for page in pages for file in page.get("Contents", ())]
        return [key.removeprefix(start) for key in keys]

    def create(self, path: str, content: bytes) -> None:
        """Write a file that must not exist yet."""
        with _as_os_errors():
            self._client.put_object(**self._address(path), Body=content, IfNoneMatch="*")

    def replace(self, path: str, content: bytes) -> None:
        with _as_os_errors():
            self._client.put_object(**self._address(path), Body=content)

    def move(self, path: str, target: str) -> None:
        with _as_os_errors():
            self._client.copy_object(**self._address(target), CopySource=self._address(path))
            self._client.delete_object(**self._address(path))

    def _address(self, path: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + path}


@contextmanager
def _as_os_errors() -> Iterator[None]:
    from botocore.exceptions import (
        BotoCoreError,
        ClientError,
        ConnectTimeoutError,
        ReadTimeoutError,
    )
    from botocore.parsers import ResponseParserError

    try:
        yield
    except (ConnectTimeoutError, ReadTimeoutError) as error:
        waiting.note_silence()
        raise TimeoutError from error
    except (BotoCoreError, ClientError, ResponseParserError) as error:
        raise OSError(str(error)) from error


def _endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")


def _region() -> str | None:
    return os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
