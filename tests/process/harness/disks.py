"""Disks that go wrong under a node: damaged files, file systems that fill up, flushes that hang or fail."""

import errno
import os
import shutil
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from harness.data import flip_bit
from harness.nodes import Node, Site
from harness.process import redoubt

SECTOR_BYTES = 512


def flip(path: Path) -> None:
    """Hits the first batch of a journal, the first copy of an identity, and the middle of any other file."""
    offsets = {"identity": 20, "journal-0": SECTOR_BYTES + 20, "journal-1": SECTOR_BYTES + 20}
    flip_bit(path, offsets.get(path.name, path.stat().st_size // 2))


def truncate(path: Path) -> None:
    """Halves a segment's file. Half of any other would still hold all its data, so those keep 20 bytes."""
    os.truncate(path, path.stat().st_size // 2 if path.name.startswith("segment-") else 20)


def delete(path: Path) -> None:
    path.unlink()


HARMS: list[Callable[[Path], None]] = [flip, truncate, delete]


def tear_journal(node: Node) -> None:
    """Leaves what a power cut may leave of a batch. The journal must be in its first generation."""
    path = node.directory / "journal-0"
    end_mark = (len(path.read_bytes().rstrip(b"\0")) - 1) // SECTOR_BYTES * SECTOR_BYTES
    with path.open("r+b") as file:
        file.seek(end_mark)
        file.write(b"half a batch" * 100)


def segment_files(node: Node, segment: int, ending: str) -> list[Path]:
    return sorted(node.directory.glob(f"segment-{segment:04}-*.{ending}"))


def looks_intact(node: Node) -> bool:
    """What `redoubt verify` says of a copy of a running node's files. A change under way may give False."""
    with TemporaryDirectory(dir=node.directory.parent) as copy, suppress(shutil.Error):
        shutil.copytree(node.directory, copy, dirs_exist_ok=True)
        return redoubt("verify", "--dir", copy).returncode == 0
    return False


class SmallDisk:
    """A file system of its own for a node that has not yet run. Skips the test where none can be mounted."""

    def __init__(self, site: Site, node: Node, mebibytes: int = 160) -> None:
        self._node = node
        self._filler = node.directory / "filler"
        if os.geteuid() != 0:
            pytest.skip("mounting a small file system takes root")
        node.directory.mkdir()
        mount = subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={mebibytes}m", "tmpfs", node.directory],
                               capture_output=True, text=True)
        if mount.returncode != 0:
            pytest.skip(f"cannot mount a small file system: {mount.stderr.strip()}")
        site.callback(self._unmount)

    def fill(self, but_mebibytes: int = 0) -> None:
        """Takes the free space, the node's reserve too."""
        with self._filler.open("ab", buffering=0) as filler:
            try:
                while True:
                    filler.write(bytes(1 << 20))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise
            filler.truncate(filler.tell() - (but_mebibytes << 20))

    def make_room(self) -> None:
        self._filler.unlink()

    def _unmount(self) -> None:
        try:
            self._node.close()
        finally:
            subprocess.run(["umount", self._node.directory], check=True)


_SHIM_SOURCE = r"""
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_on(const char *name) {
    return access(getenv(name), F_OK) == 0;
}

static int flush(long call, int fd) {
    while (is_on("FLUSHES_HANG_IF")) usleep(10000);
    if (!is_on("FLUSHES_FAIL_IF")) return (int)syscall(call, fd);
    errno = EIO;
    return -1;
}

int fsync(int fd) {
    return flush(SYS_fsync, fd);
}

int fdatasync(int fd) {
    return flush(SYS_fdatasync, fd);
}
"""


class Flushes:
    """Controls a node's flushes from its next start on, through a preloaded library."""

    def __init__(self, site: Site, node: Node) -> None:
        library = site.directory / "flushes.so"
        if not library.exists():
            subprocess.run(["cc", "-shared", "-fPIC", "-x", "c", "-o", library, "-"],
                           input=_SHIM_SOURCE, text=True, check=True)
        self._hang = node.directory.with_suffix(".hang")
        self._fail = node.directory.with_suffix(".fail")
        node.env |= {"LD_PRELOAD": str(library),
                     "FLUSHES_HANG_IF": str(self._hang),
                     "FLUSHES_FAIL_IF": str(self._fail),
                     "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"}
        site.callback(self.heal)

    def hang(self) -> None:
        self._hang.touch()

    def fail(self) -> None:
        self._fail.touch()

    def heal(self) -> None:
        self._hang.unlink(missing_ok=True)
        self._fail.unlink(missing_ok=True)
