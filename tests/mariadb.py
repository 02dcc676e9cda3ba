"""A real MariaDB server on loopback, with its data in a temporary folder."""

import getpass
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager

import pymysql


def find_server():
    """Return the server's program, or None. Debian keeps it off a user's path."""
    return shutil.which("mariadbd") or shutil.which("mariadbd", path="/usr/sbin")


@contextmanager
def mariadb_server():
    """Yield the URL of an empty database. The server has no accounts, and takes any login."""
    with tempfile.TemporaryDirectory() as folder:
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        command = [
            find_server(),
            "--no-defaults",
            f"--user={getpass.getuser()}",
            f"--datadir={folder}",
            f"--socket={folder}/socket",
            "--bind-address=127.0.0.1",
            f"--port={port}",
            "--skip-grant-tables",
            "--skip-name-resolve",
            "--innodb-log-file-size=4M",
        ]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
            try:
                with _connect_when_up(server, port) as connection:
                    connection.cursor().execute("create database prices")
                yield f"mysql+pymysql://desk@127.0.0.1:{port}/prices"
            finally:
                server.kill()


def _connect_when_up(server, port):
    deadline = time.monotonic() + 60
    while True:
        try:
            return pymysql.connect(host="127.0.0.1", port=port, user="desk")
        except pymysql.OperationalError:
            if server.poll() is not None or time.monotonic() > deadline:
                raise
            time.sleep(0.1)
