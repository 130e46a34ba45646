"""What a cluster does when nodes go and come."""

import shutil
from collections import Counter

from harness.data import check_filled, fill
from harness.resp import is_outage
from harness.waiting import wait_until


def shares(node):
    return Counter(segment["owner"] for segment in node.status()["segments"])


def test_five_nodes_keep_three_copies_and_survive_the_loss_of_any_one(site):
    cluster = site.cluster(5, "--segments", 40)
    assert all(len(set(segment["replicas"])) == 3 for segment in cluster[0].status()["segments"])
    for version, victim in enumerate(cluster):
        fill(victim, 500, version=version)
        victim.kill()
        check_filled(cluster[version - 1], 500, version=version)
        victim.start()
        cluster.wait_healthy()


def test_a_node_that_comes_back_catches_up_and_gets_its_share_again(cluster):
    share = shares(cluster[0])["n3"]
    cluster[2].kill()
    fill(cluster[0], 2000)
    assert cluster[0].call("REDOUBT", "CHECKPOINT") == "OK"
    fill(cluster[0], 1000, version=1)
    assert shares(cluster[0])["n3"] == 0
    cluster[2].start()
    wait_until(lambda: shares(cluster[0])["n3"] >= share - 1, "n3 has its share")
    cluster.wait_healthy()
    cluster[0].kill()
    check_filled(cluster[2], 1000, version=1)
    assert cluster[2].client().call_patiently("DBSIZE") == 2000


def test_every_node_in_turn_can_rejoin_on_a_blank_directory(cluster):
    fill(cluster[0], 2000)
    for node in cluster:
        node.kill()
        shutil.rmtree(node.directory)
        node.start()
        cluster.wait_healthy()
        check_filled(node, 2000)
    assert sorted(node["name"] for node in cluster[0].status()["nodes"]) == ["n1", "n2", "n3"]


def test_a_blank_node_and_one_that_missed_writes_make_no_quorum(cluster):
    holder, wiped, behind = cluster
    behind.kill()
    fill(holder, 100)
    holder.kill()
    wiped.kill()
    shutil.rmtree(wiped.directory)
    wiped.start()
    behind.start()
    for node in (wiped, behind):
        assert is_outage(node.call("GET", "key:1"))
    holder.start()
    cluster.wait_healthy()
    check_filled(wiped, 100)


def test_a_node_without_a_quorum_answers_with_an_error_and_serves_again_with_one(cluster):
    key = cluster.key_on(cluster[0], "own")
    fill(cluster[0], 100)
    cluster[1].kill()
    cluster[2].kill()
    client = cluster[0].client()
    assert is_outage(client.call("SET", key, "lonely"))
    wait_until(lambda: is_outage(client.call("GET", "key:1")), "reads fail too")
    assert client.call("PING") == "PONG"
    cluster[1].start()
    check_filled(cluster[0], 100)


def test_an_owner_that_wakes_from_a_pause_gives_no_stale_value(cluster):
    sleeper, key = cluster[0], cluster.key_on(cluster[0])
    reader = sleeper.client()
    assert reader.call("SET", key, "old") == "OK"
    sleeper.pause()
    assert cluster[1].client().call_patiently("SET", key, "new") == "OK"
    reader.send("GET", key)
    sleeper.resume()
    reply = reader.read()
    assert reply == b"new" or is_outage(reply)
