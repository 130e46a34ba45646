"""What random commands on hashes, sets and bits cannot reach: order, chance, size, and other clients."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from differential.generator import MIB, YEAR_2100
from harness.resp import Error

MEMBERS = {b"%d" % number for number in range(2000)}


def same_order(pair, *commands):
    assert pair.ours.pipeline(commands) == pair.theirs.pipeline(commands)


def test_a_small_hash_keeps_the_order_of_insertion(pair):
    names = random.Random(1).sample(range(1000), 512)
    same_order(pair, *(["HSET", "h", name, 1] for name in names), ["HDEL", "h", *names[:9]],
               ["HSET", "h", names[0], 2, names[20], "longer"], ["HGETALL", "h"], ["HSCAN", "h", 0])


def test_small_sets_of_integers_are_sorted(pair):
    numbers = [*random.Random(1).sample(range(-2000, 2000), 400), -2**63, 2**63 - 1]
    same_order(pair, ["SADD", "a", *numbers[:300]], ["SADD", "b", *numbers[200:]], ["SSCAN", "b", 0],
               *([name, "a", "b"] for name in ["SINTER", "SUNION", "SDIFF"]), ["SMEMBERS", "a"])


@pytest.mark.parametrize("size", [20, 2000])
def test_spop_gives_each_member_once_and_then_the_key_is_gone(pair, size):
    members = sorted(MEMBERS)[:size]
    pair.ours.call("SADD", "s", *members)
    popped = [pair.ours.call("SPOP", "s")]
    while batch := pair.ours.call("SPOP", "s", size // 7):
        popped += batch
    assert sorted(popped) == members
    assert pair.ours.call("EXISTS", "s") == 0


def test_random_fields_come_with_their_own_values_and_repeat_only_if_asked(pair):
    pair.ours.call("HSET", "h", *(word for name in MEMBERS for word in (name, name + b"!")))
    for count in 1500, -1500:
        words = pair.ours.call("HRANDFIELD", "h", count, "WITHVALUES")
        assert [name + b"!" for name in words[::2]] == words[1::2]
        assert (len(set(words[::2])) == 1500) == (count > 0)


def test_a_scan_and_popped_members_outlast_a_crash_of_every_node(servers, connect):
    cluster, _ = servers
    client = connect().ours
    client.call("SADD", "s", *MEMBERS)
    assert client.call("REDOUBT", "CHECKPOINT") == "OK"
    popped = client.call("SPOP", "s", 100)
    cursor, seen = client.call("SSCAN", "s", 0, "COUNT", 900)
    cluster.kill()
    cluster.start()
    cluster.wait_healthy()
    client = cluster[1].client()
    while cursor != b"0":
        cursor, page = client.call_patiently("SSCAN", "s", cursor, "COUNT", 100)
        seen += page
    assert set(seen) == MEMBERS - set(popped)


def test_a_large_set_is_not_sent_to_meet_a_small_one(servers, connect):
    cluster, _ = servers
    client = connect().ours
    small, huge = cluster.key_on(cluster[0]), cluster.key_on(cluster[1])
    client.call("SADD", small, "both", "small")
    client.call("SADD", huge, "both", b"x" * MIB, "huge")
    # Sent whole, these would pass the limit of 256 MiB.
    assert client.call("SINTER", *[huge] * 300, small) == [b"both"]
    assert client.call("SDIFF", small, *[huge] * 300) == [b"small"]


def test_members_that_clients_move_between_nodes_are_never_lost_or_doubled(servers, connect):
    cluster, _ = servers
    keys = [cluster.key_on(node) for node in cluster]
    clients = [connect(node).ours for node in range(3)]
    clients[0].call("SADD", keys[0], 0, 1, 2)

    def move_and_count(number):
        for turn in range(40):
            clients[number].call("SMOVE", keys[number], keys[number - 1], turn % 3)
            assert clients[number].call("SUNION", *keys) == [b"0", b"1", b"2"]
            assert clients[number].call("SINTERCARD", 2, *keys[:2]) == 0

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(move_and_count, range(3)))


def test_changes_keep_a_deadline_and_stores_drop_it(pair):
    pair.same(["HSET", "h", 1, 1], ["SADD", "s", 1], ["SETBIT", "b", 1, 1],
              *(["EXPIREAT", key, YEAR_2100] for key in "hsb"))
    pair.same(["HSET", "h", 1, "v" * 100], ["SADD", "s", *MEMBERS], ["SETBIT", "b", 5000, 1])
    pair.same_values("hsb")
    pair.same(["SUNIONSTORE", "s", "s"], ["BITOP", "NOT", "b", "b"])
    pair.same_values("hsb")


def test_commands_that_would_take_too_much_are_refused_and_change_nothing(pair):
    pair.same(["SADD", "s", 1], ["HSET", "h", "f", b"v" * MIB])
    for command in (["SRANDMEMBER", "s", -2**40], ["HMGET", "h", *["f"] * 100_000], ["SETBIT", "b", 2**29, 1],
                    ["BITFIELD", "b", "SET", "u8", 0, 1, "SET", "u8", 2**29 - 7, 1]):
        assert isinstance(pair.ours.call(*command), Error), command[:3]
    pair.same_values("shb")
