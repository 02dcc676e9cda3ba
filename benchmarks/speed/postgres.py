"""A real PostgreSQL server on loopback, with its data in a temporary folder."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg

USER = "desk"
PASSWORD = "s3cr@t/w0rd:%x"  # With characters that a URL must encode.


def find_programs():
    """Return the folder of the server's programs, or None. Debian keeps them off the path."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
    return next((Path(path).parent for path in found if path), None)


@dataclass(frozen=True)
class Server:
    port: int

    @property
    def url(self):
        """The URL for a config. It needs PASSWORD in the variable DESK_PASSWORD."""
        return f"postgresql+psycopg://{USER}:${{DESK_PASSWORD}}@127.0.0.1:{self.port}/postgres"

    def connect(self):
        login = {"user": USER, "password": PASSWORD, "dbname": "postgres"}
        return psycopg.connect(host="127.0.0.1", port=self.port, autocommit=True, **login)


@contextmanager
def postgres_server():
    programs = find_programs()
    with tempfile.TemporaryDirectory() as folder, socket.socket() as free:
        user = "nobody" if os.geteuid() == 0 else None  # The server will not run as root.
        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
            shutil.chown(Path(folder, "password"), user)

        def run(program, *arguments):
            command = [programs / program, "--pgdata=data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        login = [f"--username={USER}", "--pwfile=password", "--auth=scram-sha-256"]
        run("initdb", *login, "--no-sync", "--encoding=UTF8", "--no-locale")
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
        free.close()
        options = f"-h 127.0.0.1 -p {port} -k '' -c fsync=off"
        run("pg_ctl", "start", "--wait", "--log=log", "--options", options)
        try:
            yield Server(port)
        finally:
            run("pg_ctl", "stop", "--mode=immediate")
