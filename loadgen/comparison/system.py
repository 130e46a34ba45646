"""What the cases ask of each system that is compared."""

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from comparison.process import HOST, Process, wait_until
from comparison.tools import Word, run

_QUIET_WINDOW_SECONDS = 0.15
_QUIET_CORES = 0.15
_QUIET_TRIES = 30


@dataclass(frozen=True)
class Data:
    keys: int
    value_bytes: int = 100


@dataclass(frozen=True)
class Load:
    workload: str  # As `redoubt load` names it.
    clients: int
    pipeline: int = 1
    zipfian: bool = False
    rate: int = 0  # Operations a second; 0 is a closed loop.


@dataclass(frozen=True)
class Outcome:
    ops_per_second: float
    errors: int = 0
    longest_gap_ms: float = 0
    p999_ms: float = 0


def run_client(command: Sequence[Word]) -> Outcome:
    """For a client that reports as `redoubt load --json` does."""
    report = json.loads(run(command))
    return Outcome(report["ops_per_second"], report["errors"] + report.get("misses", 0),
                   report["longest_gap_ms"], report.get("latency_ms", {}).get("p99.9", 0))


class System(ABC):
    """One or more servers, with their files in `directory`."""

    def __init__(self, directory: Path, data: Data) -> None:
        self.directory = directory
        self.data = data
        self.servers: list[Process] = []
        self.ports: list[int] = []  # For clients, one for each server.

    @classmethod
    @abstractmethod
    def install(cls) -> str:
        """Gets what it needs to run. Returns its name and version."""

    @abstractmethod
    def is_ready(self) -> bool:
        """Whether all servers are up, hold their data, and have no work left over."""

    @abstractmethod
    def drive(self, load: Load, seconds: int, through: int | None = None) -> Outcome:
        """Runs its client against the server `through`, or against all that take clients."""

    def preload(self, workload: str) -> None:
        """Writes the keys of that workload, unless they are there."""

    def leader(self) -> int:
        return 0

    def start(self) -> None:
        for server in self.servers:
            server.start()
        self.wait_for(self.is_ready, "it is ready")

    def close(self) -> None:
        for server in self.servers:
            server.kill()

    def wait_for(self, condition: Callable[[], object], what: str, pause_seconds: float = 0.02) -> None:
        def holds() -> object:
            for server in self.servers:
                server.check()
            return condition()

        wait_until(holds, f"{what} ({self.directory.name})", pause_seconds)

    def settle(self) -> None:
        """Lets it finish in the background, so that the next system to be measured has the machine."""
        for _ in range(_QUIET_TRIES):
            self.wait_for(self.is_ready, "it is ready")
            before = self.cpu_seconds()
            time.sleep(_QUIET_WINDOW_SECONDS)
            if self.cpu_seconds() - before < _QUIET_CORES * _QUIET_WINDOW_SECONDS:
                return

    def cpu_seconds(self) -> float:
        return sum(server.cpu_seconds() for server in self.servers)

    def resident_bytes(self) -> int:
        return sum(server.resident_bytes() for server in self.servers)

    def addresses(self, through: int | None) -> str:
        ports = self.ports if through is None else [self.ports[through]]
        return ",".join(f"{HOST}:{port}" for port in ports)
