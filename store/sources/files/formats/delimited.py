"""Convert delimited text, such as CSV, to UTF-8, and split it into a table."""

import codecs
import csv
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from statistics import median_high
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from store.errors import PriceFileError
from store.sources.files.limits import LIMITS, check_limit, check_shape
from store.sources.files.options import ReadOptions, setting
from store.sources.files.table import PADDING, Integers, Table, TextColumn, matches, spread
from store.sources.files.values.numbers import is_number
from store.sources.files.values.spellings import is_compact_date, is_date
from store.sources.files.vocabulary import is_known_word

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "iso8859_2", "cp850", "cp852"),
    *("mac_roman", "cp866", "koi8_r", "gb18030", "cp932", "cp949", "big5"),
)
_RUSSIAN_WORD = re.compile("«?(?:[\u0410-\u042f]?[\u0430-\u044f\u0451]*|[\u0410-\u042f]+)»?")


_SEPARATORS = ("\t", ";", "|", ",")
# Two ways to separate by spaces: by two or more, so that a cell may hold one, or by any number.
_GAPS = (r"[ \t]{2,}|\t", r"[ \t]+")
# Arrow's reader hands each file to another thread, which for a small file costs more than the work.
_SMALL_FILE_BYTES = 500_000


def to_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """Return the text as UTF-8 without a byte-order mark, and the encoding that it had."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _detect(content)
    if not (encoding == "utf-8" and content.isascii()):
        try:
            content = content.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise PriceFileError(
                f"unknown encoding {encoding!r}; {setting('encoding')} to a name such as cp1252",
                code="unknown-encoding",
            ) from None
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            advice = "the file is damaged" if marked else setting("encoding")
            raise PriceFileError(
                f"line {line} is not {encoding} text; {advice}", code="wrong-encoding"
            ) from None
    if b"\0" in content:
        raise PriceFileError(
            f"it is not text, a workbook or Parquet; if it is text, {setting('encoding')}",
            code="not-text",
        )
    return content, encoding


def _detect(content: bytes) -> str:
    """Recognise the encoding of text that has no byte-order mark."""
    head = content[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if content.isascii() or b"\0" in head:
        return "utf-8"
    # UTF-8 with a stray byte is still UTF-8, so that the bad line is reported.
    text = content.decode(errors="replace")
    invalid = text.count("\ufffd") - content.count("\ufffd".encode())
    if not invalid or len(text) - len(text.encode("ascii", "ignore")) > 4 * invalid:
        return "utf-8"
    return _code_page(content)


def _code_page(content: bytes) -> str:
    """Choose the code page in which the text spells the most known words."""
    # A price file has too few letters for a statistical guess, so that is the last resort.
    lines = (line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(line[:2000] for line in islice(lines, 200))
    known: dict[str, int] = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            text = sample.decode(page)
            words = set(re.findall(r"[^\W\d_]{3,}|[^\W -~]{2}|zł|Kč", text))
            known[page] = sum(is_known_word(word) for word in words if not word.isascii())
            known[page] += bool(re.search(r"\d\u00a0\d|\d\s?[€£]|[€£]\s?\d", text))
    best = max(known, key=known.__getitem__)
    if known[best] or not re.search(rb"[\x80-\xff]{4}", sample):
        return best
    # Test for Russian first: its bytes are often valid Chinese or Korean, but not the reverse.
    cyrillic = re.findall(r"[^\x00-\x7f]+", sample.decode("cp1251", "replace"))
    if "cp1251" in known and all(_RUSSIAN_WORD.fullmatch(word) for word in cyrillic):
        return "cp1251"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=list(known)).best()
    return guess.encoding if guess else best


def split_text(text: bytes, encoding: str, options: ReadOptions) -> Table:
    """Split UTF-8 text into cells. `encoding` is the file's own, for the description."""
    if b"\r" in text:
        text = re.sub(rb"(?<!\r)\r++\n", b"\n", text) if b"\r\r" in text else text
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    _refuse_other_formats(text)
    ends_mid_line = not text.endswith(b"\n")
    if ends_mid_line:
        text += b"\n"
    is_end = np.frombuffer(text, np.uint8) == ord("\n")
    check_limit("rows", line_count := int(np.count_nonzero(is_end)))
    if len(text) > LIMITS["bytes in a line"]:
        check_limit("bytes in a line", int(np.diff(np.flatnonzero(is_end), prepend=-1).max()) - 1)
    del is_end
    separator, width = _find_separator(_sample_lines(text), options)
    if width == 1 and text.startswith(b'"'):
        # A spreadsheet that did not split the rows saves each as one quoted cell.
        text = re.sub(rb'(?m)^"(.*)"$', lambda row: row[1].replace(b'""', b'"'), text)
        separator, width = _find_separator(_sample_lines(text), options)
    check_shape(line_count, width)
    delimiter = separator
    if separator in _GAPS:
        text, delimiter, separator = _gaps_to_tabs(text.decode(), separator).encode(), "\t", " "
    has_quotes = b'"' in text
    if has_quotes:
        # Arrow sees a quote as opening a cell only if it comes right after the separator.
        text = text.replace(f'{delimiter} "'.encode(), f'{delimiter}"'.encode())
    columns, widths = None, None
    if not has_quotes and len(text) <= _SMALL_FILE_BYTES:
        columns = _split_equal_rows(text, delimiter, width, line_count)
    if columns is None:
        columns, widths = _split(text, delimiter, width, line_count)
    return Table(
        columns=columns,
        lines=_line_numbers(columns, line_count, delimiter),
        origin=f"{encoding}, separator {separator!r}",
        widths=widths,
        separator=separator,
        has_quotes=has_quotes,
        ends_mid_line=ends_mid_line,
    )


def _refuse_other_formats(text: bytes) -> None:
    if not text or text.isspace():
        raise PriceFileError("the file is empty", code="empty-file")
    head = text[:400].lstrip().lower()
    if head.startswith((b"<!doctype", b"<html", b"<?xml", b"<table", b"<head")):
        raise PriceFileError(
            "it is a web page or XML, not a table; the download may have failed", code="web-page"
        )
    if re.match(rb'(\[\s*)?\{\s*"|\[\s*\[', head):
        raise PriceFileError("it is JSON, not a table; save it as CSV", code="json-file")


def _sample_lines(text: bytes) -> list[str]:
    """Return about a dozen lines spread over the text, or the last 40 of a short text."""
    starts = {text.rfind(b"\n", 0, position) + 1 for position in spread(0, len(text), 12)}
    lines = [text[start : text.find(b"\n", start)] for start in sorted(starts)]
    if len(text) < 4000:
        lines = text.split(b"\n")[-40:]
    return [line.decode() for line in lines if line]


def _gaps_to_tabs(text: str, gap: str) -> str:
    """Replace the spaces between cells with tabs, but not those inside quotes."""
    trimmed = re.sub(r"(?m)^[ \t]+", "", text)
    return re.sub(
        rf'("[^"\n]*")|[ \t]+(\n|\Z)|{gap}',
        lambda m: m[1] or ("\t" if m[2] is None else m[2]),
        trimmed,
    )


def _cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _find_separator(lines: list[str], options: ReadOptions) -> tuple[str, int]:
    """Return the separator that yields the most dates and numbers, and the usual cell count.

    Counting characters, as csv.Sniffer does, is misled by decimal commas and title rows.
    """
    sample = "".join(lines)
    present = [mark for mark in (*_SEPARATORS, " ", '"') if mark in sample]
    if len(present) == 1 and present[0] in ";|,":
        counts = {line.count(present[0]) for line in lines}
        if len(counts) == 1:  # There is nothing to choose between.
            return present[0], counts.pop() + 1
    if options.date_column or options.date_from_name:
        return _most_even_separator(lines)
    best, best_score, width, date_format = ",", (0, 0), 1, options.date_format
    for separator in (*_SEPARATORS, *_GAPS):
        if separator in _GAPS and best_score[1]:
            break
        rows = _rows_split_by(separator, lines)
        dated = [
            row for row in rows if any(is_date(c, date_format) or is_compact_date(c) for c in row)
        ]
        # A date without marks, such as an Excel serial, shows only as one more number.
        usable = dated + [row for row in rows if row not in dated and is_number(row[0])]
        score = (len(dated) + len(usable), len(usable))
        if score > best_score or (width == 1 and rows):
            best, best_score = separator, score
            width = Counter(map(len, usable or rows)).most_common(1)[0][0]
    return best, width


def _rows_split_by(separator: str, lines: list[str]) -> list[list[str]]:
    """Return the cells of the lines that have more than one."""
    if separator in _GAPS:
        rows = [_cells_of(_gaps_to_tabs(line, separator), "\t") for line in lines]
    else:
        rows = [_cells_of(line, separator) for line in lines if separator in line]
    return [[cell.strip(PADDING) for cell in row] for row in rows if len(row) > 1]


def _most_even_separator(lines: list[str]) -> tuple[str, int]:
    """Return the separator that splits most lines alike, for text that may show no dates."""
    best, best_score, width = ",", 0, 1
    for separator in (*_SEPARATORS, *_GAPS):
        rows = _rows_split_by(separator, lines)
        with_numbers = [row for row in rows if any(map(is_number, row))]
        usual = median_high(map(len, with_numbers)) if with_numbers else 1
        # The header settles it: decimal commas split every line but that one.
        score = len(with_numbers) + sum(len(row) == usual for row in rows)
        if score > best_score:
            best, best_score, width = separator, score, usual
    return best, width


def _split_equal_rows(
    text: bytes, delimiter: str, width: int, line_count: int
) -> list[TextColumn] | None:
    """Return the columns of text without quotes, or None unless each line has `width` cells."""
    characters = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero((characters == ord(delimiter)) | (characters == ord("\n")))
    last_cells = ends[width - 1 :: width]
    if len(ends) != width * line_count or (characters[last_cells] != ord("\n")).any():
        return None
    # View the text as cells that alternate with their separators, and take each column's cells.
    offsets = np.zeros(2 * len(ends) + 1, np.int32)
    offsets[1::2], offsets[2::2] = ends, ends + 1
    pieces = pa.StringArray.from_buffers(2 * len(ends), pa.py_buffer(offsets), pa.py_buffer(text))
    return [pieces.take(np.arange(2 * column, len(pieces), 2 * width)) for column in range(width)]


def _split(
    text: bytes, delimiter: str, width: int, line_count: int
) -> tuple[list[TextColumn], Integers | None]:
    """Return the columns, and the number of cells in each row if the rows differ."""
    odd_rows: dict[int, list[str]] = {}
    widest = width

    def set_aside(row: Any) -> str:
        nonlocal widest
        widest = max(widest, row.actual_columns)
        odd_rows[row.number - 1] = _cells_of(row.text, delimiter)
        return "error" if widest > min(LIMITS["columns"], LIMITS["cells"] / line_count) else "skip"

    names = [str(number) for number in range(width)]
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(text) + 1
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid as error:
        check_shape(line_count, widest)
        raise PriceFileError(
            f"it cannot be split into rows and columns ({error})", code="cannot-split"
        ) from error
    columns = [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in parsed.columns]
    return _put_back(columns, odd_rows) if odd_rows else (columns, None)


def _put_back(
    columns: list[TextColumn], odd_rows: dict[int, list[str]]
) -> tuple[list[TextColumn], Integers]:
    """Restore the titles, footers and short rows, which Arrow skips for their length."""
    regular = len(columns[0])
    widths = np.full(regular + len(odd_rows), len(columns), np.int64)
    widths[list(odd_rows)] = [len(row) for row in odd_rows.values()]
    is_odd = np.zeros(len(widths), np.bool_)
    is_odd[list(odd_rows)] = True
    order = pa.array(np.where(is_odd, regular + is_odd.cumsum(), (~is_odd).cumsum()) - 1)
    blank = pa.repeat("", regular)
    merged = []
    for number in range(max(int(widths.max()), len(columns))):
        odd = [row[number] if number < len(row) else "" for row in odd_rows.values()]
        column = columns[number] if number < len(columns) else blank
        merged.append(pa.concat_arrays([column, pa.array(odd, pa.string())]).take(order))
    return merged, widths


def _line_numbers(columns: list[TextColumn], line_count: int, delimiter: str) -> Integers:
    """Return the line on which each row starts. A quoted cell may span several lines."""
    lines = np.arange(1, len(columns[0]) + 1, dtype=np.int64)
    if len(lines) == line_count:
        return lines
    breaks = sum(pc.count_substring(column, "\n").to_numpy() for column in columns)
    lines += np.cumsum(breaks) - breaks
    row_of_data = rf"\n[^\n]*\d[-/.]?\d[^\n]*[{delimiter}] ?[-$]?\d"
    swallowed = np.any([matches(column, row_of_data) for column in columns], axis=0)
    if swallowed.any():
        raise PriceFileError(
            f"a quote opens on line {lines[swallowed.argmax()]} and swallows the rows after it; "
            "close or remove it",
            code="unclosed-quote",
        )
    return lines
