"""What random commands on streams cannot reach: length, clocks, waiting, and a change of owner."""

import time

from differential.generator import YEAR_2100
from harness.waiting import wait_until

FUTURE = YEAR_2100 * 1000


def test_a_long_stream_answers_and_is_trimmed_like_that_of_redis(pair):
    for first in range(1, 12_000, 1000):
        pair.same(*(["XADD", "s", f"{n}-0", "n", n] for n in range(first, first + 1000)))
    pair.same(["XTRIM", "s", "MAXLEN", "~", 11_950], ["XTRIM", "s", "MAXLEN", "~", 0, "LIMIT", 250],
              ["XTRIM", "s", "MINID", "~", 777], ["COPY", "s", "t"], ["XTRIM", "t", "MAXLEN", "~", 0],
              ["XADD", "s", "MAXLEN", "~", 555, "LIMIT", 0, "20000-*", "n", 1], ["XLEN", "s"],
              ["XDEL", "s", *range(11_000, 12_000, 3)], ["XREVRANGE", "s", 11_900, "(11500"],
              ["XTRIM", "s", "MINID", 11_800], ["XREAD", "COUNT", 300, "STREAMS", "s", "t", 0, 11_000],
              *(["XADD", "wide", "MAXLEN", "~", 3, n, "f", "x" * 5000] for n in range(1, 9)),
              ["XLEN", "wide"], ["COMMAND", "GETKEYS", "XREAD", "COUNT", 1, "STREAMS", "s", "t", 0, 0])
    assert sorted(pair.ours.call("SCAN", 0, "TYPE", "stream", "COUNT", 10**6)[1]) == [b"s", b"t", b"wide"]
    assert pair.ours.call("XDEL", "s", *[1] * 100_001).text.startswith("ERR too large")
    assert "does not offer" in pair.ours.call("XGROUP", "CREATE", "s", "g", "$").text


def block(pair, *command):
    for client in pair.ours, pair.theirs:
        client.send(*command)


def wait_blocked(pair, count):
    for client in pair.ours, pair.theirs:
        wait_until(lambda: b"blocked_clients:%d\r" % count in client.call("INFO"), f"{count} clients wait")


def test_all_blocked_readers_get_what_is_added_after_they_came(servers, connect):
    cluster, _ = servers
    near, far, absent = (cluster.key_on(node) for node in cluster)
    writer, readers = connect(), [connect(0, protocol) for protocol in (2, 3)]
    writer.same(["XADD", near, 5, "f", "old"], ["XADD", far, 5, "f", "old"],
                ["MULTI"], ["XREAD", "BLOCK", 0, "STREAMS", far, "$"], ["EXEC"])
    for key in near, far, absent:
        for reader in readers:
            block(reader, "XREAD", "COUNT", 2, "BLOCK", 0, "STREAMS", near, far, absent, "$", "$", 7)
        wait_blocked(writer, 2)
        # None of this is news.
        for command in ["XDEL", key, 5], ["SET", key, "text"], ["DEL", key], ["XADD", key, 4, "f", "low"]:
            writer.same(command)
        writer.same(["MULTI"], *(["XADD", key, n, "f", "new"] for n in (8, 9, 10)), ["EXEC"])
        for reader in readers:
            assert reader.ours.read_raw() == reader.theirs.read_raw()


def test_chosen_ids_follow_the_clock_and_outlast_the_owner_as_does_a_blocked_reader(servers, pair):
    cluster, _ = servers
    client, (timed, ahead) = pair.ours, (cluster.key_on(cluster[1], name) for name in ("timed", "ahead"))
    before_ms = int(time.time() * 1000)
    ids = client.pipeline([["XADD", timed, "*", "f", "v"]] * 50)
    numbers = [tuple(map(int, each.split(b"-"))) for each in ids]
    assert numbers == sorted(set(numbers)) and before_ms <= numbers[0][0] <= time.time() * 1000
    # As if the old owner's clock were far ahead of the new one's.
    pair.same(["XADD", ahead, f"{FUTURE}-7", "f", "v"], ["PEXPIREAT", ahead, FUTURE],
              ["XTRIM", ahead, "MAXLEN", 0])
    reader = cluster[0].client()
    reader.send("XREAD", "BLOCK", 0, "STREAMS", ahead, "$")
    wait_until(lambda: b"blocked_clients:1" in client.call("INFO"), "the reader waits")

    cluster[1].kill()
    assert [each for each, _ in client.call_patiently("XRANGE", timed, "-", "+")] == ids
    assert client.call_patiently("XLEN", ahead) == 0
    pair.same(["XADD", ahead, "*", "f", "v"], ["PEXPIRETIME", ahead], ["XINFO", "STREAM", ahead])
    assert reader.read() == [[ahead.encode(), [[b"%d-8" % FUTURE, [b"f", b"v"]]]]]
    cluster[1].start()
    cluster.wait_healthy()
