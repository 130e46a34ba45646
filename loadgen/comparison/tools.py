"""Installs and builds what the benchmark runs, and runs short commands."""

import os
import shutil
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("REDOUBT_BUILD_DIR", REPOSITORY / "build"))
REDOUBT = Path(os.environ.get("REDOUBT_BINARY", BUILD / "redoubt")).resolve()
ETCDLOAD = BUILD / "etcdload"

Word = str | int | Path


class Failure(Exception):
    """Something could not be measured. The text says why."""


def environment(extra: Mapping[str, str] | None = None) -> dict[str, str]:
    """Without the variables that the servers would take for options."""
    kept = {name: value for name, value in os.environ.items()
            if not name.startswith(("REDOUBT_", "ETCD_", "PG"))}
    return {**kept, **(extra or {})}


def run(command: Sequence[Word], env: Mapping[str, str] | None = None, directory: Path = Path("/")) -> str:
    """Returns what the command prints."""
    words = [str(word) for word in command]
    result = subprocess.run(words, env=environment(env), cwd=directory, stdin=subprocess.DEVNULL,
                            capture_output=True, text=True, errors="replace")
    if result.returncode != 0:
        raise Failure(f"`{' '.join(words)}` failed:\n{(result.stderr or result.stdout)[-2000:]}")
    return result.stdout


def _setup(script: str, *arguments: str) -> None:
    command = ["bash", "-c", f"source deploy/setup.sh && {script}", "compare", *arguments]
    if subprocess.run(command, cwd=REPOSITORY).returncode != 0:
        raise Failure("could not install or build what is needed")


def install(packages: Iterable[str]) -> None:
    _setup('install_packages "$@"', *packages)


def build_redoubt() -> None:
    if "REDOUBT_BINARY" not in os.environ:
        _setup('install_packages "${build_packages[@]}" && compile "$build_dir" OFF redoubt >&2')


def build_etcdload() -> None:
    if shutil.which("go") is None:
        install(["golang-go", "ca-certificates"])
    run(["go", "build", "-buildvcs=false", "-o", ETCDLOAD, "."], {"CGO_ENABLED": "0"},
        REPOSITORY / "loadgen" / "etcdload")
