"""BEGIN, COMMIT and ROLLBACK on real nodes."""

import json
from concurrent.futures import ThreadPoolExecutor

from harness.process import redoubt
from harness.resp import Error
from harness.waiting import wait_until


def aborted(reply):
    return isinstance(reply, Error) and reply.text.startswith("ABORTED ")


def open_transaction(node, *commands):
    """A connection that has run the commands inside BEGIN. On a busy machine that may take several tries."""
    client = node.client()
    wait_until(lambda: not any(map(aborted, client.pipeline([("RESET",), ("BEGIN",), *commands]))),
               "the transaction is open")
    return client


def test_a_checkpoint_spills_an_open_transaction_and_recovery_undoes_it(site):
    node = site.node("--segments", 1)
    assert node.client().pipeline([("SET", "kept", "old"), ("RPUSH", "list", "a")]) == ["OK", 1]
    open_transaction(node, ("SET", "kept", "dirty"), ("SET", "new", "dirty"), ("RPUSH", "list", "dirty"))
    assert node.call("REDOUBT", "CHECKPOINT") == "OK"
    node.kill()
    shown = redoubt("inspect", "--dir", node.directory, "--segment", 0, "--json").stdout
    image = json.loads(shown.splitlines()[0])
    assert (image["type"], image["keys"], image["spilled_transactions"]) == ("image", 3, 1)
    node.start()
    client = node.client()
    assert client.call_patiently("MGET", "kept", "new") == [b"old", None]
    assert client.call_patiently("LRANGE", "list", 0, -1) == [b"a"]


def test_the_transaction_timeout_rolls_an_idle_client_back(site):
    node = site.node("--transaction-timeout", 1)
    idle = open_transaction(node, ("SET", "key", "dirty"))
    wait_until(lambda: aborted(idle.call("PING")), "the transaction times out", seconds=20)
    assert node.client().call_patiently("GET", "key") is None
    assert idle.call("COMMIT") == Error("ABORTED the transaction was rolled back: it was idle for too long")


def test_a_dropped_connection_frees_its_locks(site):
    node = site.node("--transaction-timeout", 3600)
    open_transaction(node, ("SET", "key", "dirty")).close()
    assert node.client().call_patiently("GET", "key") is None


def test_killing_an_owner_aborts_the_transaction_on_every_node(cluster):
    keys = [cluster.key_on(node) for node in cluster]
    client = open_transaction(cluster[0], *[("SET", key, "dirty") for key in keys])
    cluster[2].kill()
    wait_until(lambda: aborted(client.call("GET", keys[0])), "the client is told")
    assert aborted(client.call("COMMIT"))
    assert client.call_patiently("MGET", *keys) == [None] * 3


def test_clients_that_read_decide_and_write_lose_no_update(cluster):
    keys = [cluster.key_on(node) for node in cluster]
    rounds = 20

    def count_up(client):
        """Returns how many of its commits had an unknown outcome."""
        done = unknown = 0
        while done < rounds:
            assert client.call("BEGIN") == "OK"
            for key in keys:
                value = client.call("GET", key)
                if not aborted(value):
                    client.call("SET", key, int(value or 0) + 1)
            reply = client.call("COMMIT")
            done += reply == "OK"
            unknown += reply != "OK" and not aborted(reply)
        return unknown

    clients = [node.client() for node in cluster for _ in range(2)]
    with ThreadPoolExecutor(len(clients)) as pool:
        unknown = sum(pool.map(count_up, clients))
    (total,) = set(clients[0].call_patiently("MGET", *keys))
    assert 0 <= int(total) - rounds * len(clients) <= unknown
