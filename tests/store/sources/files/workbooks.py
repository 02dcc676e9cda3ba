"""Workbooks built by hand, in the formats that openpyxl does not write."""

import io
import struct
import zipfile

import xlwt


def zipped(parts):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as file:
        for name, part in parts.items():
            file.writestr(name, part)
    return saved.getvalue()


def by_place(lines):
    return {(r, c): value for r, line in enumerate(lines) for c, value in enumerate(line)}


def xls(cells):
    """`cells` maps a row and a column to a text or a number."""
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("A")
    for (row, column), value in cells.items():
        sheet.write(row, column, value)
    book.save(saved)
    return saved.getvalue()


def xlsb(cells):
    """As `xls`. The record types are those of Microsoft's [MS-XLSB]."""

    def count(number):
        return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + count(number >> 7)

    def record(kind, body=b""):
        return count(kind) + count(len(body)) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    texts = list(dict.fromkeys(value for value in cells.values() if isinstance(value, str)))
    sheet = [record(148, bytes(16)), record(145)]
    for (row, column), value in sorted(cells.items()):
        sheet.append(record(0, struct.pack("<I", row) + bytes(13)))
        if isinstance(value, str):
            sheet.append(record(7, struct.pack("<III", column, 0, texts.index(value))))
        else:
            sheet.append(record(5, struct.pack("<IId", column, 0, value)))
    link = '<Relationships><Relationship Id="r" Target="worksheets/a.bin"/></Relationships>'
    book = [record(156, bytes(8) + wide("r") + wide("A")), record(144), record(132)]
    shared = [record(159, struct.pack("<II", len(texts), len(texts)))]
    shared += [record(19, b"\0" + wide(text)) for text in texts]
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": '<Relationships><Relationship Id="r" Target="xl/workbook.bin" Type="'
            'http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"'
            "/></Relationships>",
            "xl/_rels/workbook.bin.rels": link,
            "xl/workbook.bin": b"".join(book),
            "xl/sharedStrings.bin": b"".join(shared),
            "xl/worksheets/a.bin": b"".join([*sheet, record(146)]),
        }
    )
