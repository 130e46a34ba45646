"""The cluster's secret: making it, the forms in which people save it, and a node with a wrong one."""

import re
import stat

import pytest

from harness.data import check_filled, fill
from harness.process import redoubt
from harness.resp import is_outage
from harness.waiting import wait_until

DIGITS = "0123456789abcdef" * 4

SAVED_FORMS = {
    "with no newline": lambda digits: digits.encode(),
    "by Notepad": lambda digits: f"{digits}\r\n".encode("utf-8-sig"),
    "by PowerShell": lambda digits: f"{digits}\r\n".encode("utf-16"),
    "pasted from a page": lambda digits: f"\n  {digits[:40].upper()}\n  {digits[40:]}\u00a0\n\n".encode(),
}


def test_keygen_writes_a_new_private_secret_each_time(tmp_path):
    paths = [tmp_path / "a", tmp_path / "b"]
    for path in paths:
        assert redoubt("keygen", path).returncode == 0
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert re.fullmatch("[0-9a-f]{64}\n", path.read_text())
    assert paths[0].read_text() != paths[1].read_text()


def test_keygen_never_replaces_a_file(tmp_path):
    path = tmp_path / "secret"
    path.write_text(DIGITS)
    result = redoubt("keygen", path)
    assert (result.returncode, path.read_text()) == (1, DIGITS)
    assert "exists" in result.stderr


def test_nodes_agree_however_their_copies_of_the_secret_were_saved(site):
    cluster = site.cluster(1 + len(SAVED_FORMS), start=False)
    for node, (name, save) in zip(cluster, SAVED_FORMS.items()):
        (site.directory / name).write_bytes(save(cluster.secret_file.read_text().strip()))
        node.set_option("--secret-file", site.directory / name)
    cluster.start()
    cluster.wait_healthy()


@pytest.mark.parametrize("contents, complaint", [
    (None, "No such file"),
    ("", "it has 0 hexadecimal digits"),
    (DIGITS[:-1], "it has 63 hexadecimal digits"),
    (f"{DIGITS}\n{DIGITS}\n", "it has 128 hexadecimal digits"),
    ("a password", "byte 3 is not a hexadecimal digit"),
    (DIGITS * 100, "far longer"),
], ids=["missing", "empty", "cut short", "doubled", "a password", "another file"])
def test_a_file_that_is_no_secret_is_refused_without_being_quoted(site, contents, complaint):
    cluster = site.cluster(3, start=False)
    cluster.secret_file.unlink()
    if contents is not None:
        cluster.secret_file.write_text(contents)
    result = redoubt(*cluster[0].command[1:])
    assert result.returncode == 1
    assert complaint in result.stderr and str(cluster.secret_file) in result.stderr
    assert DIGITS[:16] not in result.stderr


def test_a_node_with_a_wrong_secret_is_shut_out_until_it_has_the_right_one(site, cluster):
    outsider = cluster[2]
    outsider.stop()
    redoubt("keygen", site.directory / "wrong").check_returncode()
    outsider.set_option("--secret-file", site.directory / "wrong")
    outsider.start()
    outsider.wait_for_log("secret")
    wait_until(lambda: cluster[0].status()["nodes"][2]["state"] == "down", "n3 is listed as down")

    fill(cluster[0], 100)
    assert is_outage(outsider.call("GET", "key:1"))
    assert is_outage(outsider.call("SET", "key:1", "forged"))
    outsider.stop()
    assert not any(b"key:1" in path.read_bytes() for path in outsider.directory.iterdir())

    outsider.set_option("--secret-file", cluster.secret_file)
    outsider.start()
    cluster.wait_healthy()
    check_filled(outsider, 100)
