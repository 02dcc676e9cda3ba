"""Time the commands that only read, beside importing the libraries that they cannot do without."""

import re
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.speed.timing import both_versions, in_turns, print_costs

COMMANDS = ("status", "alerts", "runs", "query --from 2018-12-31")


def main():
    versions = both_versions()
    contenders = {"imports": lambda: versions[0].python("-c", "import xarray, zarr, icechunk")[0]}
    with tempfile.TemporaryDirectory() as folder:
        for version in versions:
            config = Path(folder, version.name, "glks.toml")
            version.glks("demo", config.parent)
            contenders[f"{version.name}, status with calendars"] = partial(
                version.glks, "status", "--config", config
            )
            plain = config.with_name("plain.toml")
            plain.write_text(re.sub(r"calendar = .*", "", config.read_text()))
            for command in COMMANDS:
                contenders[f"{version.name}, {command}"] = partial(
                    version.glks, *command.split(), "--config", plain
                )
        print_costs("The demo's store", in_turns(contenders, range(5)))


if __name__ == "__main__":
    main()
