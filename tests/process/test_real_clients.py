"""Client libraries, with their default settings, against a cluster of three.

Each works on one key of every node. The programs for other languages than Python are in clients/.
"""

import os
import subprocess
from pathlib import Path

import pytest
import redis

from harness.ports import HOST

PROGRAMS = Path(__file__).parent / "clients"


@pytest.fixture(scope="module")
def nodes(module_site):
    return module_site.cluster(3)


@pytest.fixture
def keys(nodes):
    """One key on each node, in an empty store."""
    assert nodes[0].client().call_patiently("FLUSHALL") == "OK"
    return [nodes.key_on(node) for node in nodes]


@pytest.fixture
def client(nodes):
    with redis.Redis(HOST, nodes[0].port) as made:
        yield made


@pytest.fixture(scope="module")
def go_program(tmp_path_factory):
    program = tmp_path_factory.mktemp("go") / "go-redis"
    run("go", "build", "-buildvcs=false", "-o", program, ".", cwd=PROGRAMS / "go", CGO_ENABLED="0")
    return program


def run(*command, cwd=None, **environment):
    result = subprocess.run(list(map(str, command)), cwd=cwd, env=os.environ | environment,
                            capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_redis_py_uses_every_type(client, keys):
    assert client.set("string", b"\x00\xff", ex=100) and client.get("string") == b"\x00\xff"
    assert 0 < client.ttl("string") <= 100
    assert client.hset("hash", mapping={"a": 1, "b": 2}) == 2
    assert client.hgetall("hash") == {b"a": b"1", b"b": b"2"}
    assert client.rpush(keys[0], "a", "b") == 2 and client.lmove(keys[0], keys[1]) == b"a"
    assert client.sadd("set", "a", "b") == 2 and client.smembers("set") == {b"a", b"b"}
    assert client.zadd("zset", {"a": 2.5, "b": 1}) == 2
    assert client.zrange("zset", 0, -1, withscores=True) == [(b"b", 1.0), (b"a", 2.5)]
    assert {key.decode() for key in client.scan_iter()} == {"string", "hash", "set", "zset", *keys[:2]}
    with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
        client.incr("hash")


@pytest.mark.parametrize("transaction", [False, True])
def test_redis_py_pipelines_across_nodes(client, keys, transaction):
    pipeline = client.pipeline(transaction=transaction)
    for key in keys:
        pipeline.incr(key)
    assert pipeline.mget(keys).execute() == [1, 1, 1, [b"1"] * 3]


def test_redis_py_notices_a_change_to_a_watched_key(client, keys):
    with client.pipeline() as pipeline:
        pipeline.watch(keys[1])
        client.set(keys[1], "changed")
        pipeline.multi()
        with pytest.raises(redis.WatchError):
            pipeline.set(keys[2], "never").execute()


def test_redis_py_runs_an_interactive_transaction(client, keys):
    with client.client() as connection:
        connection.execute_command("BEGIN")
        connection.set(keys[1], connection.incr(keys[0]) + 1)
        connection.execute_command("SAVEPOINT", "s")
        connection.set(keys[2], "undone")
        connection.execute_command("ROLLBACK", "TO", "s")
        connection.execute_command("COMMIT")
    assert client.mget(keys) == [b"1", b"2", None]


def test_node_redis(nodes, keys):
    # Only Debian's own build of Node.js looks there by itself.
    assert run("node", PROGRAMS / "node_redis.js", HOST, nodes[1].port, *keys,
               NODE_PATH="/usr/share/nodejs") == "passed\n"


def test_go_redis(go_program, nodes, keys):
    assert run(go_program, f"{HOST}:{nodes[2].port}", *keys) == "passed\n"
