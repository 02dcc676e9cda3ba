"""Which files a folder or a glob stands for, and what their series are called."""

import os
import sys
from pathlib import Path

import pytest

from store.errors import PriceFileError
from store.sources import folders
from store.sources.files import ReadOptions, read_file
from store.sources.folders import list_files, list_paths
from store.sources.joining import join
from tests.store.sources.files.samples import A, B

TEXT = A.rename("Close").to_csv()


def make(root, paths, text=TEXT):
    for path in paths.split():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(text)


def names(files):
    return " ".join(read_file(f.path, ReadOptions(), name=f.name).rows.names[0] for f in files)


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ("symbol=AAA/part-0.csv symbol=BBB/part-0.csv", "AAA BBB"),
        ("ticker=%5EGSPC/year=2023/a.csv ticker=%5EGSPC/year=2024/b.csv", "^GSPC ^GSPC"),
        ("permno=2001/part-0.csv", "2001"),
        ("AAA/daily.csv", "AAA"),
        ("AAA/quotes.csv BBB/quotes.csv", "AAA BBB"),
        ("AAA/raw/quotes.csv BBB/raw/quotes.csv", "AAA BBB"),
        ("AAA/2023.csv AAA/2024.csv BBB/2024.csv", "AAA AAA BBB"),
        ("AAA/2023/x.csv AAA/2024/x.csv BBB/2024/x.csv", "AAA AAA BBB"),
        ("2002/daily.csv 7203/daily.csv", "2002 7203"),
        ("uk/AAA/daily.csv us/AAA/daily.csv us/BBB/daily.csv", "uk/AAA us/AAA BBB"),
        ("2023/DAX.csv 2023/SPX.csv 2024/SPX.csv", "DAX SPX SPX"),
        ("year=2023/SPX.csv year=2024/SPX.csv", "SPX SPX"),
        ("market=eu/DAX.csv market=us/SPX.csv", "DAX SPX"),
        ("eu/DAX.csv us/SPX.csv", "DAX SPX"),
    ],
)
def test_a_folder_names_a_series_only_where_the_file_cannot(tmp_path, paths, expected):
    make(tmp_path, paths)
    assert names(list_files(tmp_path)) == expected


def test_a_files_own_header_wins_over_a_plain_folder(tmp_path):
    make(tmp_path, "a/prices.csv", A.rename("SPX").to_csv())
    make(tmp_path, "b/prices.csv", B.rename("PRC").to_csv())
    assert names(list_files(tmp_path)) == "SPX b"


def test_adding_or_deleting_a_file_renames_no_known_market(tmp_path):
    make(tmp_path, "AAA/quotes.csv")
    assert names(list_files(tmp_path / "*/*.csv")) == "quotes"
    assert names(list_files(tmp_path / "*/*.csv", known={"AAA", "BBB"})) == "AAA"
    make(tmp_path, "backup/quotes.csv")
    assert names(list_files(tmp_path / "*/*.csv", known={"quotes"})) == "quotes quotes"


def test_beside_price_files_only_partitions_are_searched(tmp_path):
    make(tmp_path, "A.csv old/B.csv year=2024/C.csv year=2024/_temporary/D.csv .E.csv README.txt")
    assert [file.label for file in list_files(tmp_path, tmp_path)] == ["A.csv", "year=2024/C.csv"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs links, and names of any bytes")
def test_a_link_in_a_circle_and_a_name_that_is_not_utf8_do_no_harm(tmp_path):
    make(tmp_path, os.fsdecode(b"caf\xe9/daily.csv x/th\xe9.csv"))
    make(tmp_path, os.fsdecode(b"x/z\xff.csv"), "")
    (tmp_path / "again").symlink_to(tmp_path)
    *good, bad = list_files(tmp_path, tmp_path)
    assert [file.label for file in good] == [r"caf\xe9/daily.csv", r"x/th\xe9.csv"]
    assert names(good) == r"caf\xe9 th\xe9"
    for path in (bad.path, bad.path + "-missing"):
        with pytest.raises(PriceFileError, match=r"z\\xff\.csv"):
            read_file(path, ReadOptions())


@pytest.mark.parametrize("pattern", ["", "*.csv"])
def test_too_many_files_are_refused(tmp_path, monkeypatch, pattern):
    make(tmp_path, "a.csv b.csv c.csv")
    monkeypatch.setattr(folders, "MOST_FILES", 3)
    assert len(list_files(tmp_path / pattern)) == 3
    monkeypatch.setattr(folders, "MOST_FILES", 2)
    with pytest.raises(PriceFileError, match="exceeds the limit of 2 files"):
        list_files(tmp_path / pattern)


def test_a_command_line_mixes_files_folders_and_globs(tmp_path, monkeypatch):
    make(tmp_path, "old/SPX.csv new/SPX.csv AAA/daily.csv BBB/daily.csv x1.csv x2.csv")
    monkeypatch.chdir(tmp_path)
    given = "old/SPX.csv new AAA BBB/daily.csv x*.csv x1.csv y*"
    files, failures = list_paths([Path(path) for path in given.split()])
    assert names(files) == "SPX SPX AAA BBB x1 x2"
    assert failures == ["there is no price file at y*"]


def read_folder(folder, **options):
    options = ReadOptions(in_parts=True, **options)
    files = ((f.label, read_file(f.path, options, name=f.name)) for f in list_files(folder))
    return {name: list(s.closes.items()) for name, s in join(files, options).series.items()}


@pytest.mark.parametrize("folder", ["date=%F", "dt=%Y%m%d", "year=%Y/month=%m/day=%d"])
@pytest.mark.parametrize("extension", ["csv", "parquet"])
def test_a_folder_gives_its_date_to_a_file_without_one(tmp_path, folder, extension):
    for day in A.index[:3]:
        path = tmp_path / day.strftime(folder) / f"part-0.{extension}"
        path.parent.mkdir(parents=True)
        frame = A.to_frame("TS").assign(BBB=B).loc[day].rename_axis("symbol").rename("close")
        getattr(frame.reset_index(), f"to_{extension}")(path, index=False)
    assert read_folder(tmp_path) == {"TS": list(A[:3].items()), "BBB": list(B[:3].items())}


def test_where_and_symbol_column_can_name_a_folders_key(tmp_path):
    make(tmp_path, "book=7/class=EQ/quotes.csv")
    make(tmp_path, "book=7/class=N2/quotes.csv", B.to_frame("Close").assign(Name="Bond").to_csv())
    found = read_folder(tmp_path, symbol_column="book", where={"CLASS": "N2"})
    assert found == {"7": list(B.items())}


def labels(folder, **options):
    return " ".join(file.label for file in list_files(folder, folder, **options))


@pytest.mark.parametrize("stray", ["notes.txt", "export.csv", "year=2024/C.csv"])
def test_a_stray_file_does_not_hide_folders_that_are_named_as_tickers(tmp_path, stray):
    make(tmp_path, f"AAA/daily.csv BBB/daily.csv {stray}")
    assert labels(tmp_path) == f"AAA/daily.csv BBB/daily.csv {stray}"


def test_folders_that_most_markets_came_from_go_on_being_searched(tmp_path):
    make(tmp_path, "p/a.csv p/b.csv p/eu/DAX.csv p/us/2024/SPX.csv p/us/c.csv")
    fed_by = ["p/eu/DAX.csv", "p/us/2024/SPX.csv"]
    assert len(list_files(tmp_path / "p", tmp_path, fed_by=fed_by)) == 5
    assert labels(tmp_path / "p") == "a.csv b.csv"
    assert labels(tmp_path / "p", fed_by=["a.csv", "b.csv", "eu/DAX.csv"]) == "a.csv b.csv"


@pytest.mark.parametrize(
    "pattern",
    ["flat", "tree", "flat/A.csv", "*/*.csv", "tree/**", "tree/**/d*.csv", "tree/[A]*/*", "none"],
)
def test_whether_a_file_would_be_listed_agrees_with_listing_it(tmp_path, pattern):
    make(tmp_path, "flat/A.csv flat/old/A.csv flat/k=v/A.csv tree/AAA/d.csv tree/BBB/1/d.csv")
    make(tmp_path, "tree/_work/d.csv tree/.hidden/d.csv elsewhere/d.csv")
    if sys.platform == "linux":
        (tmp_path / "tree/CCC").symlink_to(tmp_path / "elsewhere")
    for folder in [path.resolve() for path in tmp_path.rglob("*") if path.is_dir()]:
        for name in ("data.csv", "x.PARQUET", "x.nc", ".x.csv", "README.csv"):
            foreseen = folders.would_list(tmp_path / pattern, folder / name, tmp_path, ())
            (folder / name).touch()
            listed = [] if pattern == "none" else folders.find_files(tmp_path / pattern, tmp_path)
            assert foreseen == (folder / name in [path.resolve() for path in listed]), folder / name
            (folder / name).unlink()
