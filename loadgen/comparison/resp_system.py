"""What Redoubt and Redis share: their protocol, and so their client, `redoubt load`."""

from abc import abstractmethod
from pathlib import Path
from typing import Any

import redis  # type: ignore[import]

from comparison.process import HOST, PATIENCE_SECONDS
from comparison.system import Data, Load, Outcome, System, run_client
from comparison.tools import REDOUBT, Failure, Word, run


class RespSystem(System):
    def __init__(self, directory: Path, data: Data) -> None:
        super().__init__(directory, data)
        self.client_options: list[Word] = []
        self._preloaded: set[str] = set()

    @abstractmethod
    def checkpoint(self) -> None:
        """Writes all data to disk anew, and waits until that is done."""

    def prepare_for_restart(self) -> None:
        """Puts its files into the form from which it starts soonest."""

    def ask(self, *command: str, server: int = 0) -> Any:
        """The reply, or None if the server is not there or refuses."""
        connection = redis.Connection(HOST, self.ports[server], socket_timeout=PATIENCE_SECONDS,
                                      decode_responses=True)
        try:
            connection.send_command(*command)
            return connection.read_response()
        except redis.RedisError:
            return None
        finally:
            connection.disconnect()

    def call(self, *command: str) -> Any:
        reply = self.ask(*command)
        if reply is None:
            raise Failure(f"{self.directory.name} refused {' '.join(command)}")
        return reply

    def preload(self, workload: str) -> None:
        for keys in ("set", "bank") if workload == "bank" else ("set",):
            if keys not in self._preloaded:
                run([*self._client(keys, None), "--preload-only"])
                self._preloaded.add(keys)

    def drive(self, load: Load, seconds: int, through: int | None = None) -> Outcome:
        return run_client([
            *self._client(load.workload, through), *self.client_options, "--no-preload", "--json",
            "--seconds", seconds, "--clients", load.clients, "--pipeline", load.pipeline,
            "--distribution", "zipfian" if load.zipfian else "uniform",
            *(["--rate", str(load.rate)] if load.rate else [])])

    def _client(self, workload: str, through: int | None) -> list[Word]:
        return [REDOUBT, "load", "--workload", workload, "--nodes", self.addresses(through), "--no-check",
                "--keys", self.data.keys, "--value-size", self.data.value_bytes, "--timeout", 20]
