"""New rows found from a bookmark are those that a whole parse finds."""

import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from store.errors import PriceFileError
from store.sources.files import ReadOptions, parse_file, rows_after
from tests.store.sources.files.samples import walk

DAYS = pd.bdate_range("2023-10-02", periods=75)
NUMBERS = DAYS.to_numpy().astype("M8[D]").astype(int).tolist()
DATES = ["%F", "%F", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%b %d, %Y", "%d-%b-%y"]
DATES += ["%F 00:00:00-05:00", "serial", "seconds", "milliseconds"]
HEADERS = {
    "single": ["Date", "Open", "Close", "Adj Close", "Volume"],
    "bare": None,
    "counted": ["", "Date", "AAA"],
    "coded": ["Date", "permno", "Close"],
    "wide": ["Date", "AAA", "BBB", "CCC"],
    "long": ["Symbol", "Name", "Date", "Close"],
}
ODD_CELLS = ["", "null", "oops", "1.234", "1,234", "998", "-5.5", "0", "7.25", "7,25", "1e3", "5%"]
ODD_CELLS += ["ZZZ", "aaa", "BBB", '"', "2024-01-12", "12/01/2024", "31/02/2024", "\u0661", "1_0"]


class Sample:
    """A file that grows by the day."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.shape, self.spelling = rng.choice(list(HEADERS)), rng.choice(DATES)
        self.separator, self.point = rng.choice([",.", ",.", ";,", ";.", "\t.", "|,"])
        self.form = rng.choice(["{:.2f}", "{:.2f}", "{:,.2f}", "${:.4f}", "{:.0f}"])
        self.level = rng.choice([300, 990])
        if self.separator == "," and rng.random() < 0.2:
            self.form, self.level, self.spelling = "{:.3f}", 300, "%F"
        self.newline, self.final = rng.choice(["\n", "\r\n"]), rng.random() < 0.7
        self.newest_first = rng.random() < 0.4 and self.shape != "counted"
        self.quoting = rng.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL])
        if self.form == "{:.3f}":
            self.quoting = csv.QUOTE_MINIMAL
        self.encoding = rng.choice(["utf-8", "utf-8-sig"])
        self.closes = [walk(seed + n, DAYS, self.level).tolist() for n in range(2)]

    def rows(self, n):
        day = NUMBERS[n]
        counts = {"serial": day + 25569, "seconds": day * 86400, "milliseconds": day * 86400000}
        when = counts.get(self.spelling) or DAYS[n].strftime(self.spelling)
        marks = {ord("."): self.point, ord(","): "." if self.point == "," else ","}
        a, b = (self.form.format(closes[n]).translate(marks) for closes in self.closes)
        return {
            "single": [[when, b, a, "", 1000 + 7 * n]],
            "bare": [[when, a]],
            "counted": [[n, when, a]],
            "coded": [[when, 10001, a]],
            "wide": [[when, a, b if n % 7 or self.form[-3] in "03" else "", ""]],
            "long": [["AAA", "A Inc", when, a], ["BBB", "B plc", when, b]][: 2 - (n % 7 == 0)],
        }[self.shape]

    def content(self, days, added=()):
        body = [row for n in range(days) for row in self.rows(n)] + list(added)
        head = [HEADERS[self.shape]] if HEADERS[self.shape] else []
        text = io.StringIO()
        writer = csv.writer(
            text, delimiter=self.separator, quoting=self.quoting, lineterminator=self.newline
        )
        writer.writerows(head + (body[::-1] if self.newest_first else body))
        return (
            text.getvalue().removesuffix("" if self.final else self.newline).encode(self.encoding)
        )


def parse(content):
    return parse_file(content, "prices.csv", ReadOptions())


def closes_of(file):
    return {
        series.name: list(
            zip(
                series.closes.index.to_numpy().astype("M8[D]").astype(int),
                series.closes,
                strict=True,
            )
        )
        for series in file.series
    }


def assert_as_a_whole_parse(old, through, found, content):
    expected = {
        name: [close for close in closes if close[0] <= through]
        + list(zip(found[name].days, found[name].values, strict=True))
        for name, closes in closes_of(old).items()
    }
    whole = parse(content)
    assert closes_of(whole) == expected
    assert (whole.skipped, whole.refused, whole.warnings) == ((), {}, ())


@pytest.mark.parametrize("seed", range(60))
def test_ordinary_new_rows_are_found_night_after_night(seed):
    sample = Sample(seed)
    content, through = sample.content(60), NUMBERS[57]
    file = parse(content)
    bookmarks = file.bookmarks(content, through)
    assert list(bookmarks) == [series.name for series in file.series]
    assert max(map(len, bookmarks.values())) < 100
    for days, last in ((60, 57), (61, 60), (70, 66)):
        content = sample.content(days)
        found = rows_after(content, bookmarks, NUMBERS[last])
        assert_as_a_whole_parse(file, through, found, content)
        moved = {name: rows.bookmark for name, rows in found.items()}
        assert (moved == bookmarks) == (NUMBERS[last] == through)
        file, bookmarks, through = parse(content), moved, NUMBERS[last]


@pytest.mark.parametrize("seed", range(40))
def test_odd_new_rows_never_give_what_a_whole_parse_would_not(seed):
    sample = Sample(seed)
    rng, content = sample.rng, sample.content(60)
    file = parse(content)
    bookmarks = file.bookmarks(content, NUMBERS[59])
    for _ in range(40):
        days = rng.choice([[60], [60], [60, 61], [61, 60], [60, 60], [59], [74]])
        added = [row for n in days for row in sample.rows(n)]
        row = rng.choice(added)
        at = rng.randrange(len(row))
        row[at : at + rng.choice([1, 1, 1, 0, 2])] = [rng.choice(ODD_CELLS)]
        grown = bytearray(sample.content(60, added))
        if rng.random() < 0.3:
            at = rng.choice([rng.randrange(len(grown)), rng.randrange(80), -rng.randint(1, 60)])
            grown[at : at + rng.randint(0, 1)] = rng.choices(b'019,;."\n\r -\0\xe9', k=1)
        if found := rows_after(bytes(grown), bookmarks, NUMBERS[-1]):
            assert_as_a_whole_parse(file, NUMBERS[59], found, bytes(grown))


def plain(days=DAYS[:60], spelling="%F"):
    lines = (f"{day:{spelling}},{close}\n" for day, close in walk(0, days).items())
    return ("Date,Close\n" + "".join(lines)).encode()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(plain()),
        plain().decode().encode("utf-16"),
        plain(DAYS[:10]),
        plain(DAYS[:60][np.r_[1, 0, 2:60]]),
        plain() + b"Source: us\n",
        plain().replace(b",", b" "),
    ],
    ids=["gzip", "utf-16", "short", "disordered", "footer", "spaces"],
)
def test_a_file_that_cannot_be_followed_safely_has_no_bookmarks(content):
    assert parse(content).bookmarks(content, NUMBERS[-1]) == {}


def test_changed_bytes_and_foreign_bookmarks_need_a_whole_parse():
    content = plain().rstrip()
    early, late = (parse(content).bookmarks(content, NUMBERS[n])["prices"] for n in (50, 59))
    assert len(rows_after(content, {1: early}, 0)[1].days) == 9
    assert rows_after(content + b"5\n", {1: late}, 0) is None
    assert rows_after(content[:-1], {1: late}, 0) is None
    assert rows_after(content.replace(b"Close", b"Other"), {1: late}, 0) is None
    assert rows_after(content, {1: early, 2: late}, 0) is None
    assert rows_after(content, {1: "nonsense"}, 0) is None


def test_a_code_that_has_just_changed_needs_a_whole_parse():
    lines = [f"{day:%F},AAA,{close}\n" for day, close in walk(0, DAYS[:50]).items()]
    old = "".join(["Date,Papel,Close\n", *lines, f"{DAYS[50]:%F},BBB,7.5\n"]).encode()
    grown = old + f"{DAYS[51]:%F},BBB,7.6\n".encode()
    assert [series.name for series in parse(grown).series] == ["AAA", "BBB"]
    assert rows_after(grown, parse(old).bookmarks(old, NUMBERS[50]), NUMBERS[51]) is None


def test_a_series_that_turns_weekly_is_not_followed_past_its_refusal():
    days = DAYS[:40].append(pd.date_range(DAYS[45], periods=70, freq="7D"))
    bookmarks = parse(plain(days[:40])).bookmarks(plain(days[:40]), NUMBERS[39])
    assert rows_after(plain(days[:45]), bookmarks, 0) is not None
    assert rows_after(plain(days), bookmarks, 0) is None
    with pytest.raises(PriceFileError, match="less than daily"):
        parse(plain(days))
