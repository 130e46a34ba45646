#!/usr/bin/python3
"""Makes a fixture for test_fixtures.py: what $REDOUBT_BINARY leaves on disk, and what that must read as.

The expected contents come from a real Redis that gets the same commands. A fixture is never made again:
each release that changes a format adds its own.
"""

import argparse
import pprint
import tarfile
import tempfile
import time
from pathlib import Path

from harness.contents import Command, contents_of, run_all, sample
from harness.nodes import Cluster, Node, Site
from harness.process import redoubt
from harness.waiting import wait_until

SEGMENTS = 4
SNAPSHOT_ENTRIES = 4096
SEALED_AFTER_SECONDS = 0.3


def administer(site: Site, front: Node, cluster: Cluster | None, home: Path, guest_name: str) -> None:
    """Gives an empty store's global log the entries of a backup, a restore, a join and a removal."""
    redoubt("backup", "--port", front.port, "--to", home / "backup").check_returncode()
    redoubt("restore", "--port", front.port, "--from", home / "backup").check_returncode()
    if cluster is None:
        return
    guest = site.joiner(cluster, guest_name, front)
    guest.start()
    guest.wait_healthy()
    redoubt("remove", guest_name, "--port", front.port).check_returncode()
    guest.wait()
    cluster.wait_healthy()


def outlast_a_snapshot(front: Node) -> None:
    with front.client() as client:
        for _ in range(SNAPSHOT_ENTRIES):
            client.call_patiently("SET", "counted", 1)
        client.call_patiently("DEL", "counted")


def fill(site: Site, nodes: list[Node], home: Path) -> None:
    """Leaves keys in images, in log files and only in the journal, and undo in an image."""
    front, reference = nodes[0], site.redis()

    def on_both(commands: list[Command]) -> None:
        run_all(front, commands)
        run_all(reference, commands)

    on_both(sample("imaged"))
    with front.client() as unfinished:
        unfinished.pipeline([["BEGIN"], ["SET", "imaged0:a", "never committed"], ["DEL", "imaged0:list"]])
        assert front.call("REDOUBT", "CHECKPOINT") == "OK"
        assert unfinished.call("ROLLBACK") == "OK"
    on_both(sample("sorted"))
    for _ in range(20):  # Both journal files are sorted, and what they held before no longer takes room.
        on_both([["SET", "padding", bytes(1 << 20)], ["DEL", "padding"]])
    wait_until(lambda: all(any(node.directory.glob("*.log")) for node in nodes), "the journal is sorted")
    time.sleep(3)  # The checkpoints that the padding causes, and the sorts that follow them.
    on_both(sample("unsorted") + [["RPUSH", "imaged0:list", "late"], ["DEL", "sorted0:set"]])
    (home / "contents").write_text(pprint.pformat(contents_of(reference)))
    redoubt("backup", "--port", front.port, "--to", home / "backup").check_returncode()
    time.sleep(SEALED_AFTER_SECONDS)


def anonymous(info: tarfile.TarInfo) -> tarfile.TarInfo:
    info.uid = info.gid = info.mtime = 0
    info.uname = info.gname = ""
    return info


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="of the file in fixtures/, without .tar.xz")
    parser.add_argument("--nodes", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory, Site(Path(directory)) as site:
        home = Path(directory)
        shape = ("--segments", SEGMENTS)
        cluster = site.cluster(options.nodes, *shape) if options.nodes > 1 else None
        nodes = [site.node(*shape)] if cluster is None else cluster.nodes
        administer(site, nodes[0], cluster, home, "in-the-snapshot")
        outlast_a_snapshot(nodes[0])
        administer(site, nodes[0], cluster, home, "in-the-log")
        fill(site, nodes, home)
        for node in nodes:
            node.pause()
        for node in nodes:
            node.kill()
        with tarfile.open(Path(__file__).parent / "fixtures" / f"{options.name}.tar.xz", "x:xz") as archive:
            for path in [home / "contents", *home.glob("backup"), *(node.directory for node in nodes)]:
                archive.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    main()
