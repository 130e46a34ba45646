"""What random commands on strings and keys cannot reach: clocks, scans, patterns and limits."""

import random

import pytest

from differential.generator import INT64_MAX, KEYS, MIB, Generator
from differential.pair import scan
from harness.waiting import wait_until


def test_random_patterns_match_the_keys_that_they_match_in_redis(pair):
    commands = Generator(1)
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
