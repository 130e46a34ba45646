"""What random commands on streams cannot reach: length, clocks, and a change of owner."""

import time

from differential.generator import YEAR_2100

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


def test_chosen_ids_follow_the_clock_and_never_go_back_when_the_owner_dies(servers, pair):
    cluster, _ = servers
    client, (timed, ahead) = pair.ours, (cluster.key_on(cluster[1], name) for name in ("timed", "ahead"))
    before_ms = int(time.time() * 1000)
    ids = client.pipeline([["XADD", timed, "*", "f", "v"]] * 50)
    numbers = [tuple(map(int, each.split(b"-"))) for each in ids]
    assert numbers == sorted(set(numbers)) and before_ms <= numbers[0][0] <= time.time() * 1000
    # As if the old owner's clock were far ahead of the new one's.
    pair.same(["XADD", ahead, f"{FUTURE}-7", "f", "v"], ["PEXPIREAT", ahead, FUTURE],
              ["XTRIM", ahead, "MAXLEN", 0])

    cluster[1].kill()
    assert [each for each, _ in client.call_patiently("XRANGE", timed, "-", "+")] == ids
    assert client.call_patiently("XLEN", ahead) == 0
    pair.same(["XADD", ahead, "*", "f", "v"], ["PEXPIRETIME", ahead], ["XINFO", "STREAM", ahead])
    cluster[1].start()
    cluster.wait_healthy()
