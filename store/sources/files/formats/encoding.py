"""Convert text in any common encoding to UTF-8."""

import codecs
import re
from contextlib import suppress
from itertools import islice

from store.errors import PriceFileError
from store.sources.files.options import setting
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


def to_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """Return the text as UTF-8 without a byte-order mark, and the encoding that it had."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _detect(content)
    if not (encoding == "utf-8" and content.isascii()):
        try:
            content = content.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise PriceFileError(
                f"unknown encoding {encoding!r}; {setting('encoding')} to a name such as cp1252"
            ) from None
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            advice = "the file is damaged" if marked else setting("encoding")
            raise PriceFileError(f"line {line} is not {encoding} text; {advice}") from None
    if b"\0" in content:
        raise PriceFileError(
            f"it is not text, a workbook or Parquet; if it is text, {setting('encoding')}"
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
