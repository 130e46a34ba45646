"""Pub/sub on real processes: its limits, and a real client through a failover."""

import redis

from harness.ports import HOST
from harness.resp import Error
from harness.waiting import PATIENCE_SECONDS, wait_until

MIB = 1 << 20
SUBSCRIPTIONS = 131072


def too_large(reply):
    return isinstance(reply, Error) and reply.text.startswith("ERR too large")


def test_a_subscriber_that_does_not_read_is_dropped_and_the_others_go_on(node):
    deaf, keen, publisher = node.client(), node.client(), node.client()
    for client in deaf, keen:
        client.call("SUBSCRIBE", "c")
    sent = 0
    while True:
        count = publisher.call("PUBLISH", "c", b"%08d" % sent * (MIB // 8))
        assert keen.read()[2][:8] == b"%08d" % sent
        sent += 1
        if count == 1:
            break
        assert sent < 100
    assert sent >= 32
    assert "more than 32 MiB behind" in node.log()
    assert b"client_output_buffer_limit_disconnections:1\r\n" in publisher.call("INFO", "stats")


def test_subscriptions_and_names_are_bounded(node):
    client, other = node.client(), node.client()
    assert too_large(client.call("SUBSCRIBE", "short", "x" * (32 * 1024 + 1)))
    assert too_large(client.call("PSUBSCRIBE", "x" * 1025))
    assert too_large(client.call("PUBLISH", "x" * (32 * 1024 + 1), "m"))
    assert too_large(client.call("PUBSUB", "CHANNELS", "x" * 1025))
    assert too_large(client.call("SUBSCRIBE", *(b"%032768d" % i for i in range(513))))
    assert client.call("PUBSUB", "CHANNELS") == []

    client.send("PSUBSCRIBE", *(b"*:%d:*" % i for i in range(SUBSCRIPTIONS)))
    assert [client.read() for _ in range(SUBSCRIPTIONS)][-1][2] == SUBSCRIPTIONS
    assert too_large(client.call("SUBSCRIBE", "one more"))
    assert client.call("PSUBSCRIBE", "*:7:*")[2] == SUBSCRIPTIONS
    assert other.call("PUBLISH", "a:7:131071:b", "m") == 2
    client.close()
    wait_until(lambda: other.call("PUBSUB", "NUMPAT") == 0 or None, "the patterns are gone")


def test_a_pattern_counts_with_its_compiled_size_until_it_is_dropped(node):
    client = node.client()
    patterns = [b"%04d" % i + b"[]" * 510 for i in range(1000)]
    assert too_large(client.call("PSUBSCRIBE", *patterns))
    for _ in range(2):
        client.send("PSUBSCRIBE", *patterns[:800])
        assert [client.read() for _ in range(800)][-1][2] == 800
        assert too_large(client.call("PSUBSCRIBE", *patterns[800:]))
        client.send("PUNSUBSCRIBE", *patterns[1:800])
        assert [client.read() for _ in range(799)][-1][2] == 1


def test_redis_py_hears_every_result_in_order_after_the_leader_is_killed(cluster):
    victim = cluster.leader()
    speaker, hearer = (redis.Redis(HOST, node.port) for node in cluster if node is not victim)
    listener = hearer.pubsub()
    listener.psubscribe("result-*")
    assert listener.get_message(timeout=PATIENCE_SECONDS)["type"] == "psubscribe"
    for number in range(100):
        if number == 50:
            victim.kill()
            # On a busy machine the failover may outlast one command's time limit.
            next(node for node in cluster if node is not victim).client().call_patiently("FLUSHALL")
        key = f"result-{number}"
        assert speaker.pipeline().setex(key, 1000, number).publish(key, number).execute() == [True, 1]
        message = listener.get_message(timeout=PATIENCE_SECONDS)
        assert message["data"] == hearer.get(message["channel"]) == b"%d" % number
