"""Runs cases: starts and loads each system when it is first needed, and has the systems take turns."""

import os
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from comparison.cases import SYSTEMS, Case
from comparison.results import Samples
from comparison.system import Data, System


class Bench:
    def __init__(self, parent: Path, key_divisor: int) -> None:
        self._directory = Path(tempfile.mkdtemp(prefix="redoubt-compare-", dir=parent)).resolve()
        self._directory.chmod(0o711)  # PostgreSQL may run as another user.
        self._key_divisor = key_divisor
        self._running: dict[str, System] = {}
        self._data: Data | None = None
        self._began = time.monotonic()

    def measure(self, case: Case, runs: int, seconds: int) -> dict[str, Samples]:
        """By system."""
        if case.data != self._data:
            self.clear()
            self._data = case.data
        for name in case.systems:
            self._prepare(name, case)
        samples: dict[str, Samples] = {name: {} for name in case.systems}
        os.sync()  # What loading or a build has left unwritten is not to fall into some run.
        for run in range(runs):
            for name in case.systems:
                figures = case.trial(self._running[name], seconds)
                self._running[name].settle()
                for figure, value in figures.items():
                    samples[name].setdefault(figure, []).append(round(value, 3))
                told = ", ".join(f"{figure} {value:,.1f}" for figure, value in figures.items()
                                 if value or figure != "errors")
                print(f"{time.monotonic() - self._began:4.0f} s  {case.name} {run + 1}/{runs} {name}: {told}",
                      file=sys.stderr)
        return samples

    def clear(self) -> None:
        """Ends all servers, and deletes their files."""
        while self._running:
            self._running.popitem()[1].close()
        for directory in self._directory.iterdir():
            shutil.rmtree(directory, ignore_errors=True)

    def close(self) -> None:
        self.clear()
        shutil.rmtree(self._directory)

    def _prepare(self, name: str, case: Case) -> None:
        if name not in self._running:
            (self._directory / name).mkdir(0o700)
            data = replace(case.data, keys=case.data.keys // self._key_divisor)
            self._running[name] = SYSTEMS[name](self._directory / name, data)
            self._running[name].start()
        self._running[name].preload(case.workload)
        self._running[name].settle()
