"""The key commands must answer byte for byte as a real Redis does, through any node of a cluster.

Random deadlines are either past or far off, so that no reply depends on which server's clock was read when.
"""

import random

import pytest

from harness.resp import Error, encode
from harness.waiting import wait_until

INT64_MAX = 2**63 - 1
YEAR_2100 = 4102444800
MIB = 2**20

KEYS = [b"a", b"b", b"ab", b"abc", b"", b"{t}1", b"{t}2", b"*", b"[a]", b"a-c", b"\\", b"\xff\x00\r\n",
        b"k" * 300]
INTEGERS = [0, 1, -1, 2, 5, -3, 10, -100, 255, 256, INT64_MAX, INT64_MAX - 1, -INT64_MAX, -INT64_MAX - 1]
NOT_INTEGERS = ["", " 1", "1 ", "+1", "01", "-0", "-", "1.0", "x", INT64_MAX + 1, -INT64_MAX - 2]
FLOATS = ["1.5", "-0.1", "1e3", "3.0e-20", "-1e-30", ".5", "5.", "0x1p4", "1e400", "1e5000", "1e-5000", "inf",
          "-inf", "nan", "1.1e4932", " 1.5", "1.5 ", "1,5", "1\0", "0" * 5119, "0" * 5120]
BAD_TIMES = [0, -1, -INT64_MAX - 1, INT64_MAX, INT64_MAX // 1000 + 1, "1.5", "soon", ""]
PATTERN_PARTS = [b"*", b"*", b"?", b"a", b"b", b"c", b"k", b"[", b"[", b"]", b"^", b"-", b"\\", b"{t}",
                 b"\xff", b"[a-c]", b"[^a]", b"[c-a]", b"[a-\xff]"]


class Commands:
    """Makes random commands, of which a good part are wrong in some way."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def sometimes(self, chance):
        return self.random.random() < chance

    def several(self, make, most):
        return [word for _ in range(self.random.randint(0, most)) for word in make()]

    def key(self):
        return self.pick(KEYS)

    def integer(self):
        return self.pick(NOT_INTEGERS if self.sometimes(0.1) else INTEGERS)

    def value(self):
        if self.sometimes(0.4):
            return self.pick(FLOATS) if self.sometimes(0.3) else self.integer()
        return bytes(self.random.choices(b"abc\0\n", k=self.pick([0, 1, 3, 8, 64, 65, 130, 250, 300])))

    def pattern(self):
        return b"".join(self.several(lambda: [self.pick(PATTERN_PARTS)], 5))

    def absolute_time(self, per_second):
        if self.sometimes(0.2):
            return self.pick([1, 1000, *(time for time in BAD_TIMES if time != INT64_MAX)])
        return YEAR_2100 * per_second + self.pick([0, 1, 499, 500, 1000])

    def time_option(self):
        if self.sometimes(0.3):
            return [self.pick(["EX", "px"]), self.pick([0, -1, INT64_MAX, "soon"])]
        return self.pick([["exat", self.absolute_time(1)], ["PXAT", self.absolute_time(1000)]])

    def set_option(self):
        if self.sometimes(0.35):
            return self.time_option()
        return [self.pick(["NX", "xx", "XX", "GET", "get", "KeepTTL", "PERSIST", "other"])]

    def conditions(self):
        return self.several(lambda: [self.pick(["NX", "xx", "GT", "lt", "XX", "gt", "LT", "other"])], 2)

    def lcs_option(self):
        if self.sometimes(0.2):
            return ["MINMATCHLEN", self.integer()]
        return [self.pick(["LEN", "IDX", "IDX", "idx", "WITHMATCHLEN", "other"])]

    def well_formed(self):
        key, pick, several = self.key(), self.pick, self.several
        return pick([
            lambda: ["SET", key, self.value()],
            lambda: ["SET", key, self.value(), *several(self.set_option, 3)],
            lambda: [pick(["SETNX", "GETSET", "APPEND", "APPEND"]), key, self.value()],
            lambda: [pick(["SETEX", "PSETEX"]), key, pick([0, -1, INT64_MAX, "soon"]), self.value()],
            lambda: [pick(["GET", "GET", "STRLEN", "TYPE", "GETDEL"]), key],
            lambda: ["GETEX", key, *several(pick([self.set_option, self.time_option]), 2)],
            lambda: [pick(["GETRANGE", "SUBSTR"]), key, self.integer(), self.integer()],
            lambda: ["SETRANGE", key, pick([0, 1, 7, 250, 400, -1, 2**29, 2**62, "x"]), self.value()],
            lambda: [pick(["INCR", "DECR"]), key],
            lambda: [pick(["INCRBY", "DECRBY"]), key, self.integer()],
            lambda: ["INCRBYFLOAT", key, pick([*FLOATS, *INTEGERS])],
            lambda: [pick(["MGET", "EXISTS", "DEL", "UNLINK"]), key, *several(lambda: [self.key()], 3)],
            lambda: [pick(["MSET", "MSETNX"]), key, self.value(),
                     *several(lambda: [self.key(), self.value()], 2)],
            lambda: ["LCS", key, self.key(), *several(self.lcs_option, 3)],
            lambda: ["EXPIREAT", key, self.absolute_time(1), *self.conditions()],
            lambda: ["PEXPIREAT", key, self.absolute_time(1000), *self.conditions()],
            lambda: [pick(["EXPIRE", "PEXPIRE"]), key, pick([0, -5, INT64_MAX, -INT64_MAX, "x"]),
                     *self.conditions()],
            lambda: [pick(["EXPIRETIME", "PEXPIRETIME", "PERSIST"]), key],
        ])()

    def command(self):
        if self.sometimes(0.01):
            return [self.pick(["FLUSHDB", "FLUSHALL"]), *self.several(lambda: [self.pick(["ASYNC", "x"])], 2)]
        if self.sometimes(0.02):
            return ["SELECT", self.pick([0, 0, 15])]
        name, *arguments = self.well_formed()
        if self.sometimes(0.04):
            arguments = arguments[:-1] if self.sometimes(0.5) else [*arguments, "extra"]
        return [name.lower() if self.sometimes(0.3) else name, *arguments]

    def batch(self):
        """One command, a pipeline, or a pipeline with a transaction in it."""
        commands = [self.command() for _ in range(self.pick([1, 1, 5, 40]))]
        if self.sometimes(0.3):
            commands += [["MULTI"], *(self.command() for _ in range(self.random.randint(0, 8))), ["EXEC"]]
        return commands


class Pair:
    """A connection to Redoubt and one to Redis, which are sent the same."""

    def __init__(self, ours, theirs):
        self.ours, self.theirs = ours, theirs

    def same(self, *commands):
        requests = b"".join(encode(*command) for command in commands)
        self.ours.send_raw(requests)
        self.theirs.send_raw(requests)
        for command in commands:
            assert self.ours.read_raw() == self.theirs.read_raw(), f"{command!r:.500}"

    def same_keys(self, pattern):
        expected = sorted(self.theirs.call("KEYS", pattern))
        assert sorted(self.ours.call("KEYS", pattern)) == expected, pattern
        assert sorted(scan([self.ours], "MATCH", pattern, "COUNT", 1000)) == expected, pattern


def scan(clients, *options):
    """A whole iteration, in which the clients take turns."""
    keys, cursor = [], b"0"
    while True:
        cursor, page = clients[len(keys) % len(clients)].call("SCAN", cursor, *options)
        assert int(cursor) < 2**53
        keys += page
        if cursor == b"0":
            return keys


@pytest.fixture(scope="module")
def servers(module_site):
    return module_site.cluster(3), module_site.redis()


@pytest.fixture
def connect(servers):
    """Empties both stores, and gives a function that connects to both."""
    cluster, redis = servers

    def make(node=0, protocol=2):
        made = Pair(cluster[node].client(), redis.client())
        for client in made.ours, made.theirs:
            assert not isinstance(client.call("HELLO", protocol), Error)
        return made

    make().same(["FLUSHALL"])
    return make


@pytest.fixture
def pair(connect):
    return connect()


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_random_commands_get_the_replies_of_redis(connect, seed, protocol):
    commands = Commands(10 * seed + protocol)
    pairs = [connect(node, protocol) for node in range(3)]
    for _ in range(300):
        pair = commands.pick(pairs)
        pair.same(*commands.batch())
        pair.same(["MGET", *KEYS], *(["PEXPIRETIME", key] for key in KEYS), ["DBSIZE"])


def test_random_patterns_match_the_keys_that_they_match_in_redis(pair):
    commands = Commands(1)
    words = {bytes(commands.random.choices(b"abck-]^", k=commands.random.randint(1, 6))) for _ in range(80)}
    pair.same(*(["SET", key, 1] for key in [*KEYS, *sorted(words)]))
    for _ in range(400):
        pair.same_keys(commands.pattern())


def test_relative_deadlines_count_from_now(pair):
    pair.same(["TTL", "k"], ["PTTL", "k"], ["SET", "k", 1], ["TTL", "k"], ["PTTL", "k"])
    for command in (["SET", "k", 1, "EX", 5000], ["SET", "k", 1, "PX", 5000_000], ["SETEX", "k", 5000, 1],
                    ["PSETEX", "k", 5000_000, 1], ["GETEX", "k", "EX", 5000], ["GETEX", "k", "PX", 5000_000],
                    ["EXPIRE", "k", 5000], ["PEXPIRE", "k", 5000_000]):
        pair.same(["PERSIST", "k"], command, ["INCR", "k"], ["APPEND", "k", 0])
        assert 4900 < pair.ours.call("TTL", "k") <= 5000, command
        assert 4900_000 < pair.ours.call("PTTL", "k") <= 5000_000, command


def test_a_key_that_nobody_touches_goes_when_its_time_is_up(pair):
    pair.ours.pipeline(["SET", number, 1, "PX", 50] for number in range(500))
    wait_until(lambda: pair.ours.call("DBSIZE") == 0, "the keys have expired")


def test_scan_takes_and_refuses_the_arguments_that_redis_does(pair):
    pair.same(["SET", "k", 1])
    for options in ([], ["COUNT"], ["COUNT", 0], ["COUNT", "x"], ["COUNT", INT64_MAX], ["MATCH"], ["x", "y"],
                    ["TYPE", "STRING"], ["TYPE", "list"], ["TYPE", ""], ["MATCH", "x", "match", "k"]):
        pair.same(["SCAN", 0, *options])
    pair.same(*(["SCAN", cursor] for cursor in ["x", " 0", "0 ", "", "+0", "-0", "-", "00", 2**64]))
    pair.same(["DEL", "k"], *(["SCAN", cursor] for cursor in [12345, 2**53, 2**64 - 1, -1]))


@pytest.mark.parametrize("count", [7, 100, 10000])
def test_a_scan_through_all_nodes_in_turn_gives_each_key_once(connect, count):
    clients = [connect(node).ours for node in range(3)]
    keys = [b"key:%d" % number for number in range(2000)] + [b"{tag}%d" % number for number in range(500)]
    assert clients[0].call("MSET", *(word for key in keys for word in (key, 1))) == "OK"
    assert sorted(scan(clients, "COUNT", count)) == sorted(keys)


def test_a_transaction_lists_and_counts_its_own_changes(pair):
    pair.same(["MSET", "a", 1, "b", 2], ["MULTI"], ["DEL", "a"], ["KEYS", "*"], ["FLUSHDB"], ["SET", "c", 3],
              ["DBSIZE"], ["SCAN", 0], ["EXEC"])


def test_lcs_of_long_strings_is_the_one_that_redis_picks(pair):
    generator = random.Random(1)
    for lengths in (3000, 3000), (5000, 70), (70, 5000), (1, 100000), (128, 129):
        a, b = (bytes(generator.choices(b"acgt", k=length)) for length in lengths)
        pair.same(["MSET", "a", a, "b", b], ["LCS", "a", "b"], ["LCS", "a", "b", "IDX", "WITHMATCHLEN"])


def test_lcs_refuses_the_strings_that_redis_finds_too_long(pair):
    pair.same(["MSET", "a", "x" * 12000, "b", "y" * 12000], ["LCS", "a", "b"])


def test_lcs_refuses_a_very_long_string_even_against_a_short_one(pair):
    pair.same(["SETRANGE", "a", 8 * MIB, "x"], ["SET", "b", "x"])
    assert pair.ours.call("LCS", "a", "b").text.startswith("ERR too large")


def test_a_pattern_with_many_stars_is_answered(pair):
    pair.same(["SET", "a" * 50000, 1])
    assert pair.ours.call("KEYS", "a*" * 10000 + "b") == []
    assert pair.ours.call("KEYS", "*?" * 10000) == [b"a" * 50000]


def test_a_pattern_that_is_too_long_or_too_costly_is_refused(pair):
    pair.same(["SET", "a" * MIB, 1])
    for pattern in "*" + "a" * 30000 + "b*", "a" * 70000:
        assert pair.ours.call("KEYS", pattern).text.startswith("ERR too large")
        assert pair.ours.call("SCAN", 0, "MATCH", pattern).text.startswith("ERR too large")


def test_a_string_cannot_grow_past_the_limit(pair):
    refusal = pair.theirs.call("SETRANGE", "k", 512 * MIB, "x")
    assert pair.ours.call("SETRANGE", "k", 64 * MIB, "x") == refusal
    assert pair.ours.call("EXISTS", "k") == 0
    assert pair.ours.call("SETRANGE", "k", 64 * MIB - 1, "x") == 64 * MIB
    assert pair.ours.call("APPEND", "k", "y") == refusal
    assert pair.ours.call("GETRANGE", "k", -2, -1) == b"\0x"
