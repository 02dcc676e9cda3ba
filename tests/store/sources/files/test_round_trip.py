"""Seeded properties over generated files."""

import csv
import gzip
import io
import random
import zipfile

import pandas as pd
import pytest

from store import read_prices
from store.errors import PriceFileError
from store.sources.files import ReadOptions, parse_file
from tests.store.sources.files.samples import assert_prices, series_of, walk, write
from tests.store.sources.files.test_vendors import CANDLES
from tests.store.sources.files.workbooks import by_place, xls, xlsb

WORDS = [
    ("Date", "Symbol", "Open", "Close"),
    ("Datum", "Kürzel", "Eröffnung", "Schluss"),
    ("Fecha", "Símbolo", "Apertura", "Último"),
    ("Séance", "Symbole", "Ouverture", "Clôture"),
]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%b %d, %Y", "%d-%b-%y"]
DATES += ["%Y-%m-%d 00:00:00+09:00", "serial", "unix"]
MARKS = [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\u00a0", ",")]
SHAPES = ["single", "bare", "wide", "long", "own dates", "fields first", "symbols first"]


def generate(seed):
    """A file's bytes, and the series that it holds."""
    rng = random.Random(seed)
    shape, spelling, (group, point) = rng.choice(SHAPES), rng.choice(DATES), rng.choice(MARKS)
    date, symbol, opening, close = map(rng.choice([str, str.upper, str.lower]), rng.choice(WORDS))
    money, gap = rng.choice(["{}", "{}", "${}", "{} €"]), rng.choice(["", "null", ".", "#N/A"])
    first = rng.choice(["1955-03-01", "1999-11-15", "2021-06-01"])
    days = pd.bdate_range(first, periods=rng.randint(35, 90))[:: rng.choice([1, -1])]
    names = ["prices"] if shape in ("single", "bare") else ["AAA", "B.B", "^C"][: rng.randint(2, 3)]
    series = {
        name: walk(seed + n, days, rng.choice([3, 990, 120_000])).drop(rng.sample(list(days), 3))
        for n, name in enumerate(names)
    }

    def when(day):
        counts = {"serial": day.toordinal() - 693594, "unix": int(day.timestamp())}
        return counts.get(spelling) or day.strftime(spelling)

    def cell(name, day, factor=1):
        if day not in series[name]:
            return gap
        text = f"{series[name][day] * factor:,.2f}"
        return money.format(text.translate({ord(","): group, ord("."): point}))

    if shape == "single":
        head = [[date, opening, close]]
        body = [[when(d), cell("prices", d, 1.01), cell("prices", d)] for d in days]
    elif shape == "bare":
        head, body = [], [[when(d), cell("prices", d)] for d in days]
    elif shape == "wide":
        head, body = [[date, *names]], [[when(d), *(cell(n, d) for n in names)] for d in days]
    elif shape == "long":
        head = [[symbol, date, close]]
        body = [[n, when(d), cell(n, d)] for d in days for n in names]
    elif shape == "own dates":
        head = [[text for n in names for text in (date, n)]]
        body = [
            [text for n, d in zip(names, own, strict=True) for text in (when(d), cell(n, d))]
            for own in zip(*(series[n].index for n in names), strict=True)
        ]
    else:
        pairs = [(field, n) for field in (opening, close) for n in names]
        head = [["", *level] for level in zip(*pairs, strict=True)]
        head = head if shape == "fields first" else head[::-1]
        head[-1][0] = date
        body = [[when(d), *(cell(n, d, 1 + (f != close)) for f, n in pairs)] for d in days]
    title = rng.choice([[], [["Price history"], []], [["Exported", "2024-05-01"], []]])
    footer = rng.choice([[], [[], ["Source: our desk, all rights reserved"]]])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    ).writerows((title if head else []) + head + body + footer)
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    content = gzip.compress(content, mtime=0) if rng.random() < 0.2 else content
    return content, {name: closes.sort_index() for name, closes in series.items()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(80))
def test_a_generated_layout_reads_back_exactly(tmp_path, seed):
    content, expected = generate(seed)
    prices = read_prices(write(tmp_path, content))
    assert_prices(prices.sort_index(axis=1), **expected)


def damage(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 5])):
        at = rng.randrange(min(len(content), rng.choice([60, len(content)]))) * rng.choice([1, -1])
        if rng.random() < 0.5:
            content[at] ^= 1 << rng.randrange(8)
        else:
            content[at : at + rng.choice([0, 1, 30])] = rng.choices(b'",;\n\t .:-/09a\xe9', k=2)
    return bytes(content[: rng.choice([40, 150, None, None, None])])


def outcome(content):
    """The refusal, if there is no sound result."""
    try:
        file = parse_file(content, "damaged.bin", ReadOptions())
    except PriceFileError as error:
        return str(error)
    assert len(file.rows)
    assert all(s.closes.index.is_monotonic_increasing and len(s.closes) for s in series_of(file))
    return "damaged.bin: read"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(30))
def test_damaged_text_is_read_or_refused_for_a_cause_that_the_reader_knows(seed):
    rng = random.Random(seed)
    for content in (generate(seed)[0], rng.choice(list(CANDLES.values())).encode()):
        for _ in range(4):
            said = outcome(damage(content, rng))
            assert said.startswith("damaged.bin: ")
            assert "of an unknown kind" not in said


def rezipped(content, rng):
    """Damage inside a workbook's parts, which their checksums do not show."""
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
        victim = rng.choice([name for name in old.namelist() if name.startswith("xl/")])
        for name in old.namelist():
            new.writestr(name, damage(old.read(name), rng) if name == victim else old.read(name))
    return packed.getvalue()


def saved_as(kind):
    frame, saved = walk().to_frame("Close").assign(Symbol="AAA"), io.BytesIO()
    if kind in (xls, xlsb):
        return kind(by_place(line.split(",") for line in frame.to_csv().splitlines()))
    getattr(frame, kind)(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    ("kind", "harm"),
    [
        ("to_excel", damage),
        ("to_excel", rezipped),
        (xls, damage),
        (xlsb, rezipped),
        ("to_parquet", damage),
    ],
)
@pytest.mark.slow
def test_damaged_workbooks_and_parquet_are_read_or_refused_by_name(kind, harm):
    content, rng = saved_as(kind), random.Random(0)
    assert outcome(content) == "damaged.bin: read"
    for _ in range(100):
        assert outcome(harm(content, rng)).startswith("damaged.bin: ")
