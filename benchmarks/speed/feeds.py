"""A folder of made-up price files that grow by a row a night."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.markets import closes
from benchmarks.speed.timing import Cost, Version

DAYS_A_YEAR, YEARS = 252, 10
DAYS = DAYS_A_YEAR * YEARS


class Feeds:
    def __init__(self, folder: Path, count: int, nights: int, years: int = YEARS) -> None:
        days, start = DAYS_A_YEAR * years, f"{2024 - years}-01-01"
        self.folder, self.names = folder, [f"M{number:05}" for number in range(count)]
        self.dates = closes(days + nights, start=start).index.strftime("%Y-%m-%d").tolist()
        self.known, self._at_first, self._later = days, days, {}
        self.today = self.dates[days - 1]
        (folder / "prices").mkdir(parents=True)
        for seed, name in enumerate(self.names):
            values = closes(days + nights, seed=seed).tolist()
            rows = [f"{day},{value:.4f}\n" for day, value in zip(self.dates, values, strict=True)]
            self._path(name).write_text("Date,Close\n" + "".join(rows[:days]))
            self._later[name] = rows[days:]

    def _path(self, name: str) -> Path:
        return self.folder / "prices" / f"{name}.csv"

    def next_day(self) -> None:
        for name in self.names:
            with self._path(name).open("a") as file:
                file.write(self._later[name][self.known - self._at_first])
        self.today = self.dates[self.known]
        self.known += 1

    def growing(self, nights: int) -> Iterator[str]:
        """Yield each new day once every file has gained its row."""
        for _ in range(nights):
            self.next_day()
            yield self.today

    def replaying(self, nights: int) -> Iterator[str]:
        """Yield each new day, after the files have gained the rows of all those days."""
        for day in list(self.growing(nights)):
            self.today = day
            yield day

    def run(self, version: Version, config: Path) -> Cost:
        """Run today's night. The cache stays in this folder."""
        cache = {"XDG_CACHE_HOME": str(self.folder / "cache")}
        return version.glks("run", "--config", config, "--as-of", self.today, env=cache)

    def config(self, store: str, head: str = "", *, universe: bool = False) -> Path:
        """Write a config. Without `universe`, it has a section for each market."""
        sections = [f'[markets.{name}]\nfile = "prices/{name}.csv"\n' for name in self.names]
        markets = '[universes.all]\nfiles = "prices"\n' if universe else "".join(sections)
        path = self.folder / f"{store}.toml"
        path.write_text(f'store = "{store}"\n{head}\n{markets}')
        return path


def bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
