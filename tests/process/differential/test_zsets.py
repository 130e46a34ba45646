"""What random commands on sorted sets seldom reach, or must be lenient about."""

import random
import struct

import pytest

from differential.generator import INT64_MAX, MIB
from differential.zsets import SortedSets

LONG_NAME = "n" * 65


def zadd(key, numbers, score=lambda number: number % 11 / 10):
    return ["ZADD", key, *(word for number in numbers for word in (repr(score(number)), number))]


def exactly(pair, *commands):
    """Compares the bytes of the replies, with no allowance."""
    for command in commands:
        for client in pair.ours, pair.theirs:
            client.send(*command)
        assert pair.ours.read_raw() == pair.theirs.read_raw(), command


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("first", ["short", LONG_NAME], ids=["small", "large"])
def test_scores_are_printed_as_redis_prints_them(connect, first, protocol):
    pair = connect(0, protocol)
    chance = random.Random(1)
    edges = [0.0, 0.1, 1e15, 2.0**53, 1e17 - 16, 1e17, 2.0**62, 2.0**62 + 1024, 2.0**63, 5e-324, float("inf")]
    scores = [sign * edge for edge in edges for sign in (1, -1)]
    scores += [struct.unpack("d", chance.randbytes(8))[0] for _ in range(20)]
    for score in scores:
        exactly(pair, ["DEL", "z"], ["ZADD", "z", repr(score), first], ["ZSCORE", "z", first],
                ["ZSCAN", "z", 0], ["ZINCRBY", "z", repr(score), "other"],
                ["ZUNION", 1, "z", "WEIGHTS", -1, "WITHSCORES"], ["ZUNIONSTORE", "u", 1, "z", "WEIGHTS", -1],
                ["ZRANDMEMBER", "u", 2, "WITHSCORES"], ["ZPOPMIN", "z", 2])


def test_commands_on_large_inputs_get_the_replies_of_redis(connect):
    pairs = [connect(node, 2 + node % 2) for node in range(3)]
    generator = SortedSets(5)
    sizes = {"z5": 5, "z300": 300, "z900": 900, "s7": 7, "s600": 600, "s1200": 1200}
    generator.key = lambda: generator.pick([*sizes, "absent"])
    for _ in range(12):
        pairs[0].same(["FLUSHALL"])
        for key, size in sizes.items():
            numbers = generator.random.sample(range(size * 3 // 2), size)
            pairs[0].same(zadd(key, numbers) if key[0] == "z" else ["SADD", key, *numbers])
        for make in [generator.combination] * 10 + [generator.on_scores, generator.on_ranks] * 3:
            generator.pick(pairs).same(make())
        pairs[0].same_values([*sizes, "absent"])


def test_ranges_of_names_in_a_large_set_are_those_of_redis(pair):
    generator = SortedSets(6)
    for _ in range(20):
        pair.same(*(zadd(key, range(400), lambda _: 0) for key in ("level:1", "level:2")))
        pair.same(*(generator.on_names() for _ in range(15)))


def test_a_scan_sees_every_member_that_stays_while_others_come_and_go(pair):
    client = pair.ours
    client.call(*zadd("z", range(1000)))
    seen, cursor, extra = {}, b"0", 1000
    while True:
        cursor, page = client.call("ZSCAN", "z", cursor, "COUNT", 50)
        assert len(page) < 400
        seen.update(zip(map(int, page[::2]), map(float, page[1::2])))
        client.call(*zadd("z", range(extra, extra + 60)))
        client.call("ZREM", "z", *range(extra, extra + 20))
        extra += 60
        if cursor == b"0":
            break
    assert all(seen.get(number) == number % 11 / 10 for number in range(1000))


@pytest.mark.parametrize("size", [10, 200])
def test_random_members_are_distinct_unless_the_count_is_negative_and_all_get_a_turn(pair, size):
    client = pair.ours
    client.call(*zadd("z", range(size)))
    everyone = set(client.call("ZRANGE", "z", 0, -1))
    halves = client.pipeline(["ZRANDMEMBER", "z", size // 2] for _ in range(50))
    assert all(len(set(half)) == size // 2 for half in halves)
    assert set().union(*halves) == everyone
    assert set(client.call("ZRANDMEMBER", "z", -50 * size)) == everyone


def test_a_negative_count_that_asks_for_too_much_is_refused(pair):
    pair.ours.call("ZADD", "z", 1, b"x" * MIB)
    for count in -100, -INT64_MAX:
        assert "too large" in str(pair.ours.call("ZRANDMEMBER", "z", count))
