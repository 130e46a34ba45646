"""Redoubt, with its default options."""

import json
from pathlib import Path
from typing import Any

from comparison.process import HOST, Process, free_port
from comparison.resp_system import RespSystem
from comparison.system import Data
from comparison.tools import REDOUBT, Word, run


class Redoubt(RespSystem):
    nodes = 1

    def __init__(self, directory: Path, data: Data) -> None:
        super().__init__(directory, data)
        self._names = [f"n{number + 1}" for number in range(self.nodes)]
        self.ports = [free_port() for _ in self._names]
        founders = ",".join(f"{name}={HOST}:{free_port()}" for name in self._names)
        cluster: list[Word] = []
        if self.nodes > 1:
            run([REDOUBT, "keygen", directory / "secret"])
            cluster = ["--cluster", founders, "--secret-file", directory / "secret"]
        for name, port in zip(self._names, self.ports):
            command: list[Word] = [REDOUBT, "serve", "--dir", directory / name, "--port", port]
            if cluster:
                command += ["--name", name, *cluster]
            self.servers.append(Process(command, directory / f"{name}.log"))

    @classmethod
    def install(cls) -> str:
        return f"Redoubt {run([REDOUBT, '--version']).split()[-1]}"

    def is_ready(self) -> bool:
        status = json.loads(self.ask("REDOUBT", "STATUS") or "{}")
        return bool(status.get("healthy")) and all(
            segment["state"] == "ready" and segment["owner"] == segment["replicas"][0]
            for segment in status["segments"])

    def leader(self) -> int:
        return self._names.index(self._status()["leader"])

    def checkpoint(self) -> None:
        self.call("REDOUBT", "CHECKPOINT")

    def tenures(self) -> set[tuple[str, int, int]]:
        """Each segment as (owner, number, epoch). A failover ends its node's tenures."""
        return {(segment["owner"], segment["id"], segment["epoch"]) for segment in self._status()["segments"]}

    def _status(self) -> Any:
        return json.loads(self.call("REDOUBT", "STATUS"))


class RedoubtCluster(Redoubt):
    nodes = 3
