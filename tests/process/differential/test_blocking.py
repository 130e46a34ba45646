"""Clients that really wait: who gets what must be as in Redis, and so must each way in which a wait ends."""

import random
import socket

import pytest

from differential.generator import MIB
from harness.resp import Error, encode
from harness.waiting import wait_until

KEYS = ["a", "b", "c", "d"]


def is_blocked(admin, client_id):
    return b" flags=b " in admin.call("CLIENT", "LIST", "ID", client_id)


class Waiter:
    """Sends a command to both servers, and waits until each has either blocked it or could have answered."""

    def __init__(self, pair, admin, command):
        self.pair, self.admin, self.command = pair, admin, command
        self.our_id, self.their_id = pair.ours.call("CLIENT", "ID"), pair.theirs.call("CLIENT", "ID")
        pair.ours.send(*command)
        pair.theirs.send(*command)
        name = f" cmd={command[0].lower()} ".encode()
        wait_until(lambda: name in admin.theirs.call("CLIENT", "LIST", "ID", self.their_id), "Redis ran it")
        if self.waits():
            wait_until(lambda: is_blocked(admin.ours, self.our_id), f"{command} blocks")

    def waits(self):
        return is_blocked(self.admin.theirs, self.their_id)

    def same_reply(self):
        assert self.pair.ours.read_raw() == self.pair.theirs.read_raw(), self.command

    def unblock(self, *reason):
        assert self.admin.theirs.call("CLIENT", "UNBLOCK", self.their_id, *reason) == 1
        assert self.admin.ours.call("CLIENT", "UNBLOCK", self.our_id, *reason) == 1


def random_pop(dice):
    keys, end = dice.sample(KEYS, dice.randint(1, 3)), dice.choice(["LEFT", "RIGHT"])
    target = dice.choice(["out", "out", "text"])
    return dice.choice([
        ["BLPOP", *keys, keys[0], 0], ["BRPOP", *keys, 1000],
        ["BLMPOP", 0, len(keys), *keys, end, "COUNT", 2],
        ["BLMOVE", keys[0], target, end, "LEFT", 0], ["BRPOPLPUSH", keys[0], target, 0],
        ["BZPOPMIN", *keys, 0], ["BZPOPMAX", *keys, 0], ["BZMPOP", 0, len(keys), *keys, "MAX", "COUNT", 2],
    ])


def random_feed(dice, key):
    items = [dice.randrange(1000) for _ in range(dice.randint(1, 4))]
    scored = [word for item in items for word in (item / 8, item)]
    return dice.choice([
        [["RPUSH", key, *items]], [["LPUSH", key, *items]], [["ZADD", key, *scored]], [["SET", key, "x"]],
        [["RPUSH", "new", *items], ["RENAME", "new", key]],
        [["ZADD", "new", *scored], ["ZRANGESTORE", key, "new", 0, -1], ["DEL", "new"]],
        [["EVAL", "return redis.pcall('rpush', KEYS[1], unpack(ARGV))", 1, key, *items]],
        [["MULTI"], ["RPUSH", key, *items], ["LPOP", key], ["EXEC"]],
        [["MULTI"], ["RPUSH", key, *items], ["DEL", key], ["ZADD", key, *scored], ["EXEC"]],
    ])


@pytest.mark.parametrize("protocol", [2, 3])
def test_each_waiter_gets_what_it_would_get_from_redis(connect, protocol):
    dice = random.Random(protocol)
    admins = [connect(node) for node in range(3)]
    idle = [(connect(n % 3, protocol), admins[n % 3]) for n in range(9)]
    waiters = []
    admins[0].same(["SET", "text", "x"])

    def collect():
        for waiter in [waiter for waiter in waiters if not waiter.waits()]:
            waiter.same_reply()
            waiters.remove(waiter)
            idle.append((waiter.pair, waiter.admin))

    for _ in range(40):
        while idle and dice.random() < 0.8:
            waiters.append(Waiter(*idle.pop(dice.randrange(len(idle))), random_pop(dice)))
            collect()
        key = dice.choice(KEYS)
        dice.choice(admins).same(*random_feed(dice, key))
        collect()
        admins[0].same_values([*KEYS, "out"])
        if dice.random() < 0.8:
            admins[0].same(["DEL", *KEYS])
    for waiter in waiters:
        waiter.unblock(*dice.choice([[], ["timeout"], ["ERROR"]]))
    collect()
    admins[0].same(["CLIENT", "UNBLOCK", 10**9], ["CLIENT", "UNBLOCK", "x"], ["CLIENT", "UNBLOCK", "x", "y"],
                   ["CLIENT", "UNBLOCK", 1, "error", "z"])


def blocked_clients(client):
    return int(client.call("INFO", "clients").split(b"blocked_clients:")[1].split()[0])


@pytest.mark.parametrize("behind", [0, 8 * MIB], ids=["alone", "with_input_behind"])
@pytest.mark.parametrize("how", [socket.SHUT_WR, socket.SHUT_RDWR], ids=["half_closed", "closed"])
def test_nothing_is_taken_for_a_client_that_has_hung_up(servers, pair, how, behind):
    client = servers[0][0].client()
    client.send("BLPOP", "q", 0)
    wait_until(lambda: blocked_clients(pair.ours) == 1, "it blocks")
    client.send_raw(encode("SET", "behind", "x" * 1000) * (behind // 1000))
    client.socket.shutdown(how)
    wait_until(lambda: blocked_clients(pair.ours) == 0, "the node notices")
    assert client.is_closed()
    pair.same(["RPUSH", "q", 1], ["BLPOP", "q", 0], ["EXISTS", "behind"])


def test_a_wait_ends_with_an_error_before_the_input_behind_it_could_hide_a_close(servers, pair):
    client = servers[0][0].client()
    client.send("BLPOP", "q", 0)
    for _ in range(129):
        client.send("PING", "x" * MIB, "too many")
    assert client.read().text.startswith("ERR too large: 128 MiB of commands")
    assert isinstance(client.read(), Error)
    assert pair.ours.call("BLPOP", *range(16385), 0).text.startswith("ERR too large")


def test_nothing_blocks_inside_begin_or_a_script_and_a_long_wait_is_not_slow(pair):
    assert pair.ours.pipeline([["BEGIN"], ["BLPOP", "a", "b", 0], ["BLMOVE", "a", "b", "LEFT", "LEFT", 0],
                               ["RPUSH", "b", 1], ["BRPOP", "a", "b", 0], ["COMMIT"]]
                              ) == ["OK", None, None, 1, [b"b", b"1"], "OK"]
    script = """return {redis.call('blpop', 'a', 'b', 0), redis.call('rpush', 'b', 1),
                        redis.call('brpoplpush', 'b', 'c', 0), redis.call('blpop', 'a', 'c', 0)}"""
    assert pair.ours.call("EVAL", script, 0) == [None, 1, b"1", [b"c", b"1"]]
    assert pair.ours.call("BLPOP", "never", 0.2) is None
    assert not [entry for entry in pair.ours.call("SLOWLOG", "GET", -1) if b"never" in entry[3]]
