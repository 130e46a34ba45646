"""`redoubt inspect` and `redoubt verify` on stopped nodes, and what nodes do about damage."""

import json
import re

import pytest

from harness.data import check_filled, fill, flip_bit, value_of
from harness.process import redoubt

KEYS, SIZE = 200, 100


def inspect(node, *what):
    result = redoubt("inspect", "--dir", node.directory, "--json", *what)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def contents(node):
    return {path.name: path.read_bytes() for path in node.directory.iterdir()}


def damage_value(node, pattern, value):
    """Flips a bit of `value` in each of these files that holds it. Returns their names and the offsets."""
    places = {}
    for path in node.directory.glob(pattern):
        if (offset := path.read_bytes().find(value)) >= 0:
            flip_bit(path, offset)
            places[path.name] = offset
    assert places, f"no {pattern} holds {value!r}"
    return places


@pytest.fixture
def stopped(site):
    """One segment, with an image of KEYS keys and one record after it."""
    node = site.node("--segments", 1)
    fill(node, KEYS, SIZE)
    assert node.call("REDOUBT", "CHECKPOINT") == "OK"
    assert node.call("SET", "late", "after the image") == "OK"
    node.stop()
    return node


def test_inspect_shows_a_segments_image_and_the_record_after_it(stopped):
    image, record = inspect(stopped, "--segment", 0)
    assert (image["type"], image["keys"], image["spilled_transactions"]) == ("image", KEYS, 0)
    assert (record["type"], record["position"]) == ("prepared", image["position"] + 1)


def test_inspect_shows_records_that_a_crash_left_in_the_journal(site):
    node = site.node("--segments", 1)
    for number in range(5):
        assert node.call("SET", "key", number) == "OK"
    node.kill()
    assert [record["type"] for record in inspect(node, "--segment", 0)] == ["prepared"] * 5


def test_inspect_shows_commits_in_the_global_log(stopped):
    assert "commit" in {entry["type"] for entry in inspect(stopped, "--global")}


def test_inspect_also_speaks_plain_text(stopped):
    assert f"{KEYS} keys" in redoubt("inspect", "--dir", stopped.directory, "--segment", 0).stdout
    assert "commit" in redoubt("inspect", "--dir", stopped.directory, "--global").stdout


def test_inspect_refuses_a_segment_that_the_store_lacks(stopped):
    result = redoubt("inspect", "--dir", stopped.directory, "--segment", 77)
    assert result.returncode == 1
    assert "77" in result.stderr


def test_an_intact_directory_passes_and_is_left_as_it_was(stopped):
    before = contents(stopped)
    result = redoubt("verify", "--dir", stopped.directory)
    assert result.returncode == 0 and "all intact" in result.stdout
    inspect(stopped, "--global")
    inspect(stopped, "--segment", 0)
    assert contents(stopped) == before


@pytest.mark.parametrize("command", [("verify",), ("inspect", "--global"), ("inspect", "--segment", 0)])
@pytest.mark.parametrize("name", ["missing", "."])
def test_a_directory_without_a_store_is_named_and_not_made(tmp_path, command, name):
    result = redoubt(*command, "--dir", tmp_path / name)
    assert result.returncode == 1
    assert str(tmp_path) in result.stderr
    assert not list(tmp_path.iterdir())


def test_verify_names_every_damaged_file_with_an_offset(stopped):
    places = damage_value(stopped, "*.image", value_of(7, SIZE))
    places |= damage_value(stopped, "journal-*", b"after the image")
    result = redoubt("verify", "--dir", stopped.directory)
    assert result.returncode == 1
    named = dict(re.findall(r"^damaged: (\S+) at offset (\d+)", result.stdout, re.MULTILINE))
    assert named.keys() == places.keys()
    assert all(int(named[name]) <= offset for name, offset in places.items())


def test_a_lone_node_refuses_to_start_on_a_damaged_journal(stopped):
    [name] = damage_value(stopped, "journal-*", b"after the image")
    result = redoubt(*stopped.command[1:])
    assert result.returncode == 1
    assert name in result.stderr


@pytest.mark.parametrize("pattern", ["*.image", "journal-*"])
def test_a_member_mends_its_damage_from_its_peers(site, pattern):
    cluster = site.cluster(3, "--segments", 3)
    fill(cluster[0], KEYS, SIZE)
    assert cluster[0].call("REDOUBT", "CHECKPOINT") == "OK"
    cluster.wait_healthy()
    damaged = cluster.named(cluster[0].call("REDOUBT", "LOCATE", "key:7")[1].decode())
    cluster.stop()
    damage_value(damaged, pattern, value_of(7, SIZE))
    cluster.start()
    cluster.wait_healthy()
    check_filled(damaged, KEYS, SIZE)
    damaged.stop()
    assert redoubt("verify", "--dir", damaged.directory).returncode == 0
