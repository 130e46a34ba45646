"""What random commands on lists and whole values cannot reach: size, deadlines, and other clients."""

from concurrent.futures import ThreadPoolExecutor

from differential.generator import MIB, YEAR_2100
from harness.resp import encode, is_outage


def fill(client, key, wanted, request_at):
    """Goes by the list's length, since a push that a slow disk holds up has an unknown outcome."""
    while (length := client.call_patiently("LLEN", key)) < wanted:
        client.send_raw(request_at(length))
        reply = client.read()
        assert isinstance(reply, int) or is_outage(reply), reply


def test_a_long_list_answers_like_that_of_redis(pair):
    for first in range(0, 100_000, 10_000):
        pair.same(["RPUSH", "l", *(n % 50 if n % 9001 else "rare" for n in range(first, first + 10_000))])
    pair.same(["LPOS", "l", "rare", "COUNT", 0], ["LPOS", "l", "rare", "RANK", -3], ["LREM", "l", -7, "rare"],
              ["LREM", "l", 0, 7], ["LINSERT", "l", "AFTER", "rare", "x"], ["LSET", "l", 60_000, "y" * 9000],
              ["LTRIM", "l", 1000, -1000], ["RPOP", "l", 5000], ["RENAME", "l", "m"], ["LRANGE", "m", 0, -1])


def test_a_list_larger_than_any_string_is_checkpointed_and_recovered(node):
    client = node.client()
    fill(client, "big", 70, lambda length: encode("RPUSH", "big", bytes([length]) * MIB))
    assert client.call_patiently("REDOUBT", "CHECKPOINT") == "OK"
    assert client.call_patiently("LTRIM", "big", -69, -1) == "OK"
    node.kill()
    node.start()
    client = node.client()
    assert client.call_patiently("LLEN", "big") == 69
    assert client.call_patiently("LINDEX", "big", 40) == bytes([41]) * MIB


def test_a_list_at_the_limit_neither_grows_nor_moves_but_still_shrinks(node):
    client = node.client()
    push = encode("RPUSH", "full", *[""] * 2**19)
    fill(client, "full", 2**24, lambda length: push)
    client.call("RPUSH", "other", "x")
    for command in (["LPUSH", "full", ""], ["LSET", "full", 0, "x"], ["LINSERT", "full", "AFTER", "", "x"],
                    ["RPOPLPUSH", "other", "full"], ["RENAME", "full", "other"]):
        assert client.call(*command).text.startswith("ERR too large"), command
    assert client.pipeline([["LLEN", "other"], ["RPOP", "full"], ["LPUSH", "full", ""]]) == [1, b"", 2**24]


def test_a_list_of_several_blocks_is_renamed_from_node_to_node(servers, pair):
    cluster, _ = servers
    source, destination = cluster.key_on(cluster[1]), cluster.key_on(cluster[2])
    pair.same(["RPUSH", source, "a" * 9000, *range(300)], ["RENAME", source, destination])
    pair.same_values([source, destination])


def test_a_deadline_stays_with_a_list_that_turns_and_goes_with_one_that_moves(pair):
    pair.same(["RPUSH", "l", "a"], ["EXPIREAT", "l", YEAR_2100], ["RPOPLPUSH", "l", "l"], ["EXPIRETIME", "l"],
              ["COPY", "l", "c"], ["RENAME", "l", "r"], ["MOVE", "c", 15], ["EXPIRETIME", "r"],
              ["SELECT", 15], ["EXPIRETIME", "c"])


def test_items_that_clients_move_between_nodes_are_never_lost_or_doubled(servers, connect):
    cluster, _ = servers
    keys = [cluster.key_on(node) for node in cluster]
    clients = [connect(node).ours for node in range(3)]
    items = [b"%d" % number for number in range(5)]
    clients[0].call("RPUSH", keys[0], *items)
    read_all = [["MULTI"], *(["LRANGE", key, 0, -1] for key in keys), ["EXEC"]]

    def move_and_count(number):
        for _ in range(40):
            clients[number].call("LMOVE", keys[number], keys[number - 1], "LEFT", "RIGHT")
            *_, lists = clients[number].pipeline(read_all)
            assert sorted(sum(lists, [])) == items

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(move_and_count, range(3)))


def test_randomkey_comes_to_every_key_in_time(pair):
    keys = {b"a", b"b", b"c", b"{t}1", b"{t}2", b"{t}3"}
    pair.same(["RANDOMKEY"], *(["RPUSH", key, 1] for key in keys))
    assert {pair.ours.call("RANDOMKEY") for _ in range(200)} == keys


def test_scan_lists_the_keys_of_one_type(pair):
    pair.same(["RPUSH", "l", 1], ["SET", "s", 1], ["HSET", "h", 1, 1], ["SADD", "e", 1], ["ZADD", "z", 1, 1])
    for name in "string", "LIST", "hash", "set", "zset":
        pair.same(["SCAN", 0, "COUNT", 1000, "TYPE", name])


def test_counted_keys_are_found_among_the_arguments(pair):
    pair.same(*(["COMMAND", "GETKEYS", "LMPOP", count, "a", "b", "LEFT"] for count in [1, 2, 4, 0, "x"]))
