"""Child processes that keep their output in a file, and never outlive the tests."""

import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness.waiting import PATIENCE_SECONDS, wait_until

REPOSITORY = Path(__file__).resolve().parents[3]
BINARY = Path(os.environ.get("REDOUBT_BINARY", REPOSITORY / "build" / "redoubt")).resolve()

Word = str | int | Path

# The kernel kills a child when the *thread* that started it ends, so one lasting thread starts them all.
_STARTER = ThreadPoolExecutor(max_workers=1)


def _environment(extra: Mapping[str, str] | None) -> dict[str, str]:
    """Without the caller's REDOUBT_* variables, which the program would take as options."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("REDOUBT_")}
    return {**kept, **(extra or {})}


def redoubt(*arguments: Word, env: Mapping[str, str] | None = None) -> "subprocess.CompletedProcess[str]":
    """Runs a subcommand to its end."""
    return subprocess.run([BINARY, *map(str, arguments)], env=_environment(env), stdin=subprocess.DEVNULL,
                          capture_output=True, text=True, errors="replace", timeout=PATIENCE_SECONDS)


class Process:
    """A command that can be run again and again. Changes to `command` and `env` count from the next run."""

    def __init__(self, name: str, command: Sequence[Word], log_path: Path) -> None:
        self.name = name
        self.command = list(command)
        self.env: dict[str, str] = {}
        self.log_path = log_path
        self._child: subprocess.Popen[bytes] | None = None
        self._run_offset = 0
        log_path.touch()

    @property
    def pid(self) -> int:
        assert self._child is not None, f"{self.name} was never started"
        return self._child.pid

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def log(self) -> str:
        """What the latest run has printed."""
        return self.log_path.read_bytes()[self._run_offset:].decode(errors="replace")

    def wait_for_log(self, text: str) -> None:
        wait_until(lambda: text in self.log(), f"{self.name} prints {text!r}")

    def spawn(self) -> None:
        assert self._child is None, f"{self.name} is running, or ended without being waited for"
        command = ["setpriv", "--pdeathsig", "KILL", *map(str, self.command)]
        with self.log_path.open("ab") as log:
            self._run_offset = log.tell()
            self._child = _STARTER.submit(lambda: subprocess.Popen(
                command, env=_environment(self.env), stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                start_new_session=True)).result()

    def signal(self, number: int) -> None:
        assert self._child is not None, f"{self.name} was not started"
        self._child.send_signal(number)

    def wait(self) -> int:
        """Waits for the end. Returns the exit status, or minus the number of the signal."""
        assert self._child is not None, f"{self.name} was not started"
        status = self._child.wait(PATIENCE_SECONDS)
        self._child = None
        return status

    def pause(self) -> None:
        self.signal(signal.SIGSTOP)

    def resume(self) -> None:
        self.signal(signal.SIGCONT)

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        status = self.wait()
        assert status == -signal.SIGKILL, f"{self.name} had already ended, with status {status}"

    def stop(self) -> None:
        """Sends SIGTERM and demands a clean end, which in a sanitizer build means no leak either."""
        self.signal(signal.SIGTERM)
        self.resume()
        status = self.wait()
        assert status == 0, f"{self.name} ended with status {status}:\n{self.log()[-4000:]}"

    def close(self) -> None:
        """Ends it in any state. Fails if it had ended without being waited for, or does not stop cleanly."""
        try:
            if self._child is not None:
                self.stop()
        finally:
            if self._child is not None:
                self.kill()
