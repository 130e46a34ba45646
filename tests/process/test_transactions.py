"""Pipelines, MULTI and WATCH on a real cluster, over keys that different nodes own."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.resp import Client, Error
from harness.waiting import wait_until

MIB = 1 << 20


@pytest.fixture(scope="module")
def nodes(module_site):
    return module_site.cluster(3)


@pytest.fixture(scope="module")
def real_redis(module_site):
    return module_site.redis()


@pytest.fixture
def keys(nodes):
    """One key on each node, in an empty store."""
    assert nodes[0].call("FLUSHALL") == "OK"
    return [nodes.key_on(node) for node in nodes]


def surely(attempt):
    """Repeats what surely did not run, as on a machine so busy that a commit times out."""
    def outcome():
        reply = attempt()
        return None if isinstance(reply, Error) and reply.text.startswith("ERR unavailable") else [reply]

    return wait_until(outcome, "the cluster is available")[0]


def transact(client, *commands):
    return client.pipeline([("MULTI",), *commands, ("EXEC",)])[-1]


@pytest.mark.parametrize("script", [
    "multi; set A 1; incr A; mset B 2 C 3; mget A B C; del A C; exists A B C; exec",
    "multi; exec; exec; discard; multi; multi; watch A; set A 1; exec",
    "multi; set A 1; discard; get A",
    "multi; set A 1; nonesuch; set B 1; exec; mget A B",
    "multi; set A 1; get; exec; get A",
    "multi; set A 1; exec now; exec; get A",
    "set A x; multi; set B 1; incr A; set C 1 nonsense; mset A 1 B; incr B; exec; mget A B C",
    "multi; set A 0; select 1; set A 1; get A; exec; get A; select 0; get A",
    "multi; ping; echo x; client setname me; client getname; unwatch; exec",
    "multi; msetnx A 1 B 1; msetnx B 2 C 2; mget A B C; exec",
    "set A 1; multi; set B 1; dbsize; flushdb; dbsize; set C 1; keys *; exec; mget A B C",
    "watch A B; multi; set C 1; exec",
    "watch A B A; set B 1; multi; set C 1; exec; get C; multi; set C 1; exec",
    "watch B; set B 1; del B; multi; exec",
    "set B 1; watch B; set B 1; multi; exec",
    "set B x; watch B C; get B; incr B; del C; setnx B y; multi; exec",
    "watch B; set B 1; unwatch; multi; get B; exec",
    "watch B; set B 1; multi; unwatch; exec",
    "watch B; set B 1; watch B; multi; exec",
    "watch B; select 1; set B 1; multi; exec",
    "set B 1; watch B; flushall; multi; exec",
    "set B 1; watch B; expire B 100; multi; exec",
])
@pytest.mark.parametrize("pipelined", [False, True], ids=["one by one", "pipelined"])
def test_the_replies_are_redis_s(nodes, real_redis, keys, script, pipelined):
    names = dict(zip("ABC", keys))
    commands = [[names.get(word, word) for word in line.split()] for line in script.split(";")]
    real_redis.call("FLUSHALL")
    with Client(nodes[0].port) as ours, Client(real_redis.port) as theirs:
        replies = ours.pipeline(commands) if pipelined else [ours.call(*command) for command in commands]
        assert replies == theirs.pipeline(commands)


@pytest.mark.parametrize("owner", range(3))
def test_a_write_through_another_node_fails_a_watch(nodes, keys, owner):
    watcher = nodes[0].client()
    watcher.call("HELLO", 3)
    assert watcher.call("WATCH", *keys) == "OK"
    assert nodes[1].call("SET", keys[owner], "theirs") == "OK"
    assert transact(watcher, ("SET", "result", 1)) is None
    assert watcher.call("GET", "result") is None


def test_a_watched_key_that_expires_fails_the_exec(nodes, keys):
    watcher = nodes[0].client()
    replies = watcher.pipeline([("SET", keys[1], 1, "PX", 1500), ("WATCH", keys[1]), ("EXISTS", keys[1])])
    wait_until(lambda: nodes[2].call("EXISTS", keys[1]) == 0, "the key expires")
    assert transact(watcher, ("SET", "result", 1)) is None or replies[-1] == 0


def test_a_transaction_that_was_rolled_back_fails_no_watch(nodes, keys):
    watcher, loser = nodes[0].client(), nodes[1].client()
    watcher.call("WATCH", keys[0])
    loser.pipeline([("WATCH", keys[2]), ("SET", keys[2], 1)])
    assert transact(loser, ("SET", keys[0], "undone")) is None
    assert transact(watcher, ("GET", keys[0])) == [None]


def test_a_client_that_leaves_inside_multi_changes_and_blocks_nothing(nodes, keys):
    with Client(nodes[0].port) as leaver:
        leaver.pipeline([("WATCH", *keys), ("MULTI",), *[("SET", key, 1) for key in keys]])
    assert transact(nodes[1].client(), *[("INCR", key) for key in keys]) == [1, 1, 1]


def test_a_long_pipeline_over_all_nodes_takes_effect_in_order(nodes, keys):
    replies = nodes[0].client().pipeline(("INCR", keys[n % 3]) for n in range(15000))
    assert replies == [n // 3 + 1 for n in range(15000)]


def test_an_exec_that_returns_too_much_fails_alone_and_whole(node):
    client = node.client()
    assert client.call("SET", "big", bytes(MIB)) == "OK"
    replies = client.pipeline([("INCR", "a"), ("MULTI",), ("INCR", "a"), *[("GET", "big")] * 260, ("EXEC",),
                               ("INCR", "a")])
    assert replies[-2].text.startswith("ERR too large")
    assert (replies[0], replies[-1]) == (1, 2)


def test_counting_under_watch_from_every_node_loses_no_update(nodes, keys):
    def count(node):
        with Client(node.port) as client:
            def attempt():
                value = client.pipeline([("WATCH", keys[0]), ("GET", keys[0])])[-1]
                if isinstance(value, Error):
                    client.call("UNWATCH")
                    return value
                return transact(client, ("SET", keys[0], int(value or 0) + 1), ("INCR", keys[1]))

            for _ in range(30):
                while (reply := surely(attempt)) is None:
                    pass
                assert isinstance(reply, list), reply

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(count, nodes))
    assert nodes[2].call("MGET", *keys[:2]) == [b"90", b"90"]


def test_transfers_in_opposite_orders_all_commit_and_no_reader_sees_half_of_one(nodes, keys):
    def work(seed):
        choice = random.Random(seed)
        with Client(nodes[seed % 3].port) as client:
            for _ in range(60):
                source, target = choice.sample(keys, 2)
                moves = [("DECRBY", source, 7), ("INCRBY", target, 7), ("INCR", "transfers")]
                assert isinstance(surely(lambda: transact(client, *moves)), list)
                assert sum(int(value or 0) for value in surely(lambda: client.call("MGET", *keys))) == 0

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(work, range(6)))
    assert nodes[0].call("GET", "transfers") == b"360"


def test_wait_counts_the_replica_that_every_acknowledged_write_is_on(nodes, keys):
    assert nodes[0].client().pipeline([("SET", keys[1], 1), ("WAIT", 1, 0)]) == ["OK", 1]


def test_checkpoint_returns_while_a_multi_is_open(nodes, keys):
    client = nodes[0].client()
    client.pipeline([("SET", keys[1], 1), ("WATCH", *keys), ("MULTI",), ("INCR", keys[1])])
    assert nodes[2].call("REDOUBT", "CHECKPOINT") == "OK"
    assert client.call("EXEC") == [2]


def test_a_watch_does_not_outlive_its_owner(cluster):
    key = cluster.key_on(cluster[1])
    watcher = cluster[0].client()
    assert watcher.call("WATCH", key) == "OK"
    cluster[1].kill()
    assert surely(lambda: cluster[2].call("GET", key)) is None
    assert transact(watcher, ("SET", key, 1)) is None


def test_without_a_quorum_a_pipeline_gets_plain_errors_and_the_connection_serves_again_later(cluster):
    client = cluster[0].client()
    cluster[1].kill()
    cluster[2].kill()
    replies = client.pipeline([("INCR", "a"), ("WATCH", "a"), ("INCR", "later"), ("PING",)])
    assert replies[0].text.startswith(("ERR unavailable", "ERR outcome unknown"))
    assert all(reply.text.startswith("ERR unavailable: not run") for reply in replies[1:3])
    assert replies[3] == "PONG"
    cluster.start()
    cluster.wait_healthy()
    assert client.call("GET", "later") is None
