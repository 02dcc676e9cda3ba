"""A TCP proxy on loopback, which stands in for a poor link to a Dask scheduler."""

import socket
import threading
import time
from contextlib import suppress
from urllib.parse import urlsplit


class Link:
    """Passes bytes both ways. `downloaded` counts those that come from the scheduler.

    Once `downloaded` passes `fault_at`, `fault` is called, in the thread of that connection.
    """

    def __init__(self, scheduler_address):
        self._target = ("127.0.0.1", urlsplit(scheduler_address).port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self._flowing = threading.Event()
        self._flowing.set()
        self.closed = threading.Event()
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.bytes_per_second = float("inf")
        self.downloaded = 0
        self.fault_at, self.fault = 0, None

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *error):
        self.drop()

    def stall(self, seconds=None):
        """Hold all bytes of all connections, for a while or for good."""
        self._flowing.clear()
        self.closed.wait(seconds)
        self._flowing.set()

    def drop(self):
        """Close all connections, and refuse new ones."""
        for end in [self._listener, *self._sockets]:
            _close(end)
        self.closed.set()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.create_connection(self._target)
                self._sockets += [near, far]
                for arguments in [(near, far, False), (far, near, True)]:
                    threading.Thread(target=self._copy, args=arguments, daemon=True).start()

    def _copy(self, source, target, is_download):
        with suppress(OSError):
            while data := source.recv(65536):
                if is_download:
                    self.downloaded += len(data)
                    if self.fault and len(data) > 10_000 and self.downloaded > self.fault_at:
                        fault, self.fault = self.fault, None
                        fault()
                self._flowing.wait()
                time.sleep(len(data) / self.bytes_per_second)
                target.sendall(data)
        _close(source)
        _close(target)


def _close(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
    end.close()
