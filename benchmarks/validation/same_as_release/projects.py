"""Take a project through its nights, and note all that a user's program could see of them."""

import json
import re
import subprocess
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from benchmarks.speed.timing import Version
from benchmarks.validation.same_as_release.stories import FEATURES, TARGETS, Night

STORE = "data"
BAD_USAGE = 2
DAYS_QUERIED = timedelta(days=4)
RUN_ID = re.compile(r"\d{8}T\d{6}-[0-9a-f]{4}")
TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?")
SECONDS = re.compile(r'(?<="seconds": )[\d.]+')


class Server:
    """The process that runs all commands of one version."""

    def __init__(self, process: subprocess.Popen) -> None:
        self.process = process

    def ask(self, folder: Path, request: str, *arguments: str):
        print(json.dumps([str(folder), request, *arguments]), file=self.process.stdin, flush=True)
        reply = json.loads(self.process.stdout.readline() or '{"crash": "Its process ended."}')
        if "crash" in reply:
            raise RuntimeError(f"{request} {arguments} in {folder}:\n{reply['crash']}")
        return reply["result"]

    def features(self, folder: Path) -> list[str]:
        """Return the features whose config this version accepts."""
        folder.mkdir()
        accepted = []
        for feature, line in FEATURES.items():
            target = 'alerts.targets.routed = "${GLKS_WEBHOOK}/routed"'
            market = 'markets.A.file = "A.csv"'
            (folder / "glks.toml").write_text(f'store = "{STORE}"\n{target}\n{market}\n{line}\n')
            if self.ask(folder, "glks", "run")[0] != BAD_USAGE:
                accepted.append(feature)
        return accepted


@contextmanager
def serving(version: Version, webhook: "Webhook") -> Iterator[Server]:
    script, env = Path(__file__).with_name("server.py"), {"GLKS_WEBHOOK": webhook.url}
    with version.start(script, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        server = Server(process)
        # If an installed copy were imported on both sides, no difference could ever be found.
        if not version.code.samefile(server.ask(version.code, "source")):
            raise RuntimeError(f"Python did not import the code in {version.code}")
        yield server


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        target = self.path.strip("/")
        sent = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        is_down = target in self.server.down
        if not is_down:
            self.server.taken[target].append(sent | {"message": sent["message"].split("\n\n")})
        self.send_response(503 if is_down else 200)
        self.end_headers()

    def log_message(self, *_) -> None:
        pass


class Webhook(HTTPServer):
    """A server on loopback with a path for each target. It keeps the messages that it takes."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"json://127.0.0.1:{self.server_port}"
        self.taken, self.down = defaultdict(list), set()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_) -> None:
        self.shutdown()
        self.server_close()


class Project:
    """A folder with a config, price files and a store."""

    def __init__(self, folder: Path, webhook: Webhook) -> None:
        self.folder, self.webhook = folder, webhook
        self.run_numbers: dict[str, str] = {}
        folder.mkdir()

    def go_through(self, night: Night, server: Server) -> None:
        self._write(night)
        self.webhook.taken.clear()
        self.webhook.down = {"flaky"} if night.is_flaky_down else set()
        commands = [*night.repairs, f"run --as-of {night.day}"]
        self.exits = {each: server.ask(self.folder, "glks", *each.split())[0] for each in commands}
        self.messages = {target: self.webhook.taken[target] for target in TARGETS}

    def observe(self, night: Night, server: Server) -> dict[str, object]:
        """Return what can be seen after a night. A view that this version lacks is left out."""
        views = {
            "status": "status --json",
            "alerts": "alerts --json",
            "warnings": "alerts --warnings --json",
            "runs": "runs --json",
            "query": f"query --format json --from {night.day - DAYS_QUERIED}",
        }
        exits = self.exits | {"check": server.ask(self.folder, "glks", "status", "--check")[0]}
        seen = {"exits": exits, "messages": self._comparable(json.dumps(self.messages))}
        for name, command in views.items():
            status, output, _ = server.ask(self.folder, "glks", *command.split())
            if status != BAD_USAGE:
                exits[name], seen[name] = status, self._comparable(output or "null")
        seen["cube"] = self._comparable(json.dumps(server.ask(self.folder, "cube", STORE)))
        return seen

    def _write(self, night: Night) -> None:
        targets = [f'alerts.targets.{name} = "${{GLKS_WEBHOOK}}/{name}"' for name in TARGETS]
        config = "\n".join([f'store = "{STORE}"', *targets, *night.config])
        for name, text in (night.files | {"glks.toml": config}).items():
            path = self.folder / name
            if text is None:
                path.unlink(missing_ok=True)
            elif not path.exists() or path.read_text() != text:
                path.write_text(text)

    def _comparable(self, text: str):
        """Parse JSON, without the folder, the times and the random ids that no two runs share."""

        def numbered(run_id: re.Match) -> str:
            return self.run_numbers.setdefault(run_id[0], f"run {len(self.run_numbers) + 1}")

        text = RUN_ID.sub(numbered, text.replace(str(self.folder), "FOLDER"))
        return json.loads(SECONDS.sub("0", TIME.sub(_without_time_of_run, text)))


def _without_time_of_run(time: re.Match) -> str:
    """Keep a midnight, which is a date of the cube."""
    return time[0] if time[0][11:].strip("0:.") == "" else "TIME"
