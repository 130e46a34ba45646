"""Servers as child processes on loopback ports, none of which outlives the benchmark."""

import itertools
import os
import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from comparison.tools import Failure, Word, environment

HOST = "127.0.0.1"
PATIENCE_SECONDS = 180

# Just below those of outgoing connections, which could take the port of a server that is down.
_PORTS = itertools.cycle(random.SystemRandom().sample(range(30000, 32768), 1000))


def free_port() -> int:
    for port in itertools.islice(_PORTS, 1000):
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
            return port
    raise Failure("found no free port from 30000 to 32767")


def wait_until(condition: Callable[[], object], what: str, pause_seconds: float = 0.02) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"waited {PATIENCE_SECONDS} s in vain until {what}")
        time.sleep(pause_seconds)


class Process:
    """Start it from the main thread: the kernel kills a child when the thread that started it ends."""

    def __init__(self, command: Sequence[Word], log: Path, as_user: Sequence[str] = ()) -> None:
        """`as_user` are options of setpriv."""
        self.command = ["setpriv", *as_user, "--pdeathsig", "KILL", *map(str, command)]
        self.log = log
        self._child: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with self.log.open("ab") as log:
            self._child = subprocess.Popen(self.command, env=environment(), cwd=self.log.parent, stdout=log,
                                           stderr=log, stdin=subprocess.DEVNULL, start_new_session=True)

    def kill(self) -> None:
        """Its children too."""
        if self._child is not None and self._child.poll() is None:
            os.killpg(self._child.pid, signal.SIGKILL)
            self._child.wait()
        self._child = None

    def end(self, number: int) -> None:
        """Sends a signal on which it ends by itself."""
        if self._child is not None:
            self._child.send_signal(number)
            self._child.wait()

    def check(self) -> None:
        if self._child is not None and self._child.poll() is not None:
            raise Failure(f"a server ended with status {self._child.returncode}. Its log ends:\n"
                          + self.log.read_text(errors="replace")[-2000:])

    def resident_bytes(self) -> int:
        return int(self._about("statm").split()[1]) * os.sysconf("SC_PAGE_SIZE")

    def cpu_seconds(self) -> float:
        user, system = self._about("stat").rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def _about(self, name: str) -> str:
        self.check()
        assert self._child is not None, "it was started"
        return Path(f"/proc/{self._child.pid}/{name}").read_text()
