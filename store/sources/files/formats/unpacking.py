"""Unpack a file and read its tables. Its bytes decide the format, as extensions often mislead."""

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from store.errors import PriceFileError
from store.sources.files.formats.delimited import split_text, to_utf8
from store.sources.files.formats.parquet import parquet_table
from store.sources.files.formats.workbook import workbook_tables
from store.sources.files.limits import check_limit, read_within_limit
from store.sources.files.options import ReadOptions, listing
from store.sources.files.paths import printable
from store.sources.files.table import Table

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = b"PK\x03\x04"


def read_content(path: str | os.PathLike[str]) -> bytes:
    """Return a file's bytes, for `parse_file`."""
    try:
        with Path(path).open("rb") as file:
            check_limit("bytes", os.fstat(file.fileno()).st_size)
            return read_within_limit(file)
    except PriceFileError as error:
        raise PriceFileError(f"{printable(path)}: {error}", code=error.code) from None
    except OSError as error:
        cause = str(error.strerror).lower()
        message = f"{printable(path)}: cannot read the file: {cause}"
        raise PriceFileError(message, code=f"{type(error).__name__}-{error.errno}") from error


def read_tables(content: bytes, options: ReadOptions) -> Iterator[tuple[str, Table]]:
    """Yield each sheet's name and table. Other formats have one table, with an empty name."""
    check_limit("bytes", len(content))
    content, name = _unpack(content)
    for sheet, table in _tables_of(content, options):
        yield sheet, replace(table, name_in_zip=name) if name else table


def _tables_of(content: bytes, options: ReadOptions) -> Iterator[tuple[str, Table]]:
    if content.startswith((_ZIP, _OLD_EXCEL)):
        yield from workbook_tables(content, _unpacked_size(content), options.sheet)
    elif content.startswith(b"PAR1"):
        yield "", parquet_table(content)
    else:
        text, encoding = to_utf8(content, options.encoding)
        yield "", split_text(text, encoding, options)


def _unpacked_size(workbook: bytes) -> int:
    if not workbook.startswith(_ZIP):
        return len(workbook)
    size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(workbook)).infolist())
    check_limit("bytes", size, " when unpacked")
    return size


def _unpack(content: bytes) -> tuple[bytes, str]:
    """Return a gzip file's content, or a zip's one file and its name. A workbook stays zipped."""
    try:
        if content.startswith(b"\x1f\x8b"):
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
                content = read_within_limit(file, " when unpacked")
        if not content.startswith(_ZIP):
            return content, ""
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if {"[Content_Types].xml", "content.xml"}.intersection(names):
                return content, ""
            if len(names) != 1:
                raise PriceFileError(
                    f"it is an archive of {listing(names, 5)}; unpack it first",
                    code="several-files-in-archive",
                )
            return read_within_limit(archive.open(names[0]), " when unpacked"), names[0]
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise PriceFileError(
            f"the compressed data is damaged or cut short ({error})", code="damaged-archive"
        ) from error
