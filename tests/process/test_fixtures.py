"""Every later version opens what earlier ones left on disk. make_fixture.py makes the files."""

import ast
import subprocess
from pathlib import Path

import pytest

from harness.contents import assert_holds
from harness.process import redoubt

FIXTURES = sorted((Path(__file__).parent / "fixtures").glob("*.tar.xz"))


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name.removesuffix(".tar.xz"))
def test_the_files_of_an_earlier_version_open_whole(site, fixture):
    home = site.directory
    subprocess.run(["tar", "-xf", fixture, "-C", home], check=True)
    expected = ast.literal_eval((home / "contents").read_text())
    count = len(list(home.glob("n?")))
    salvage = redoubt("backup", "--dir", home / "n1", "--to", home / "salvaged")
    assert "no transaction is split" in salvage.stderr and f"Saved {len(expected)} keys" in salvage.stdout

    nodes = [site.node(start=False)] if count == 1 else site.cluster(count, start=False).nodes
    for node in nodes:
        (home / node.name).rename(node.directory)
        node.spawn()
    for node in nodes:
        node.wait_healthy()
    assert_holds(nodes[-1], expected)

    if (home / "backup").exists():
        assert nodes[0].client().call_patiently("FLUSHALL") == "OK"
        redoubt("restore", "--port", nodes[0].port, "--from", home / "backup").check_returncode()
        assert_holds(nodes[0], expected)
