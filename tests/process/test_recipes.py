"""Runs the code of docs/recipes.md, through clients that lose replies, while a node is killed."""

import random
import re
import types
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from harness.ports import HOST
from harness.process import REPOSITORY
from harness.waiting import wait_until

CLIENTS = 4
ROUNDS = 9

recipes = types.ModuleType("recipes")
for block in re.findall(r"^```python\n(.*?)^```", (REPOSITORY / "docs/recipes.md").read_text(), re.M | re.S):
    exec(block, recipes.__dict__)


class Unlucky(redis.Redis):
    """Some commands run, but their replies are lost. Then either it resends them, or it raises an error."""

    def __init__(self, node, seed):
        super().__init__(HOST, node.port)
        self.random = random.Random(seed)

    def execute_command(self, *arguments, **options):
        reply = super().execute_command(*arguments, **options)
        luck = self.random.random()
        if luck < 0.1:
            raise redis.ConnectionError("the reply is lost")
        return super().execute_command(*arguments, **options) if luck < 0.3 else reply


@pytest.fixture(scope="module")
def nodes(module_site):
    return module_site.cluster(3)


@pytest.fixture
def client(nodes):
    with redis.Redis(HOST, nodes[0].port) as made:
        yield made


def run_clients(nodes, work):
    """Calls work(client, number) ROUNDS times for each client. The last node dies meanwhile, and returns."""
    def run(number):
        with Unlucky(nodes[number % 2], number) as client:
            results = []
            for done in range(ROUNDS):
                if (number, done) == (0, ROUNDS // 3):
                    nodes[2].kill()
                results.append(work(client, number))
            return results

    with ThreadPoolExecutor(CLIENTS) as pool:
        results = [result for part in pool.map(run, range(CLIENTS)) for result in part]
    nodes[2].start()
    nodes.wait_healthy()
    return results


def test_each_transfer_happens_once(nodes, client):
    payer, payee = nodes.key_on(nodes[2], "payer"), nodes.key_on(nodes[1], "payee")
    affordable = CLIENTS * ROUNDS - 5
    client.set(payer, 3 * affordable + 2)
    paid = run_clients(nodes, lambda unlucky, _: recipes.transfer(unlucky, payer, payee, 3))
    assert paid.count(True) == affordable
    assert recipes.insist(client.mget, payer, payee) == [b"2", b"%d" % (3 * affordable)]

    client.set("spoilt", "text")
    with pytest.raises(redis.ResponseError):
        recipes.transfer(client, payer, "spoilt", 1)
    assert not recipes.transfer(client, payer, payee, -1) and client.get(payer) == b"2"


def test_the_lock_has_one_holder_and_fences_one_that_was_paused(nodes, client):
    name = nodes.key_on(nodes[2], "lock:door").removeprefix("lock:")

    def count_one(unlucky, _):
        token = wait_until(lambda: recipes.acquire(unlucky, name, 600_000), "the lock is free")
        count = int(recipes.insist(unlucky.hget, "count", "value") or 0)
        assert recipes.fenced_set(unlucky, "count", token, count + 1)
        recipes.release(unlucky, name, token)
        return token, count

    assert sorted(run_clients(nodes, count_one)) == [(count + 1, count) for count in range(CLIENTS * ROUNDS)]

    paused = recipes.acquire(client, name, 50)
    later = wait_until(lambda: recipes.acquire(client, name, 600_000), "the lease runs out")
    assert recipes.fenced_set(client, "count", later, 0)
    assert not recipes.fenced_set(client, "count", paused, 1)
    recipes.release(client, name, paused)
    assert recipes.acquire(client, name, 50) is None


def test_the_queue_loses_no_job_and_repeats_only_that_of_a_crashed_worker(nodes, client):
    queue = nodes.key_on(nodes[2], "queue")
    sent, handled = [], []

    def handle(job_id, payload):
        handled.append(payload)

    def crash(job_id, payload):
        handle(job_id, payload)
        raise SystemExit

    def send_and_work(unlucky, number):
        sent.append(payload := f"job {unlucky.random.random()}")
        recipes.enqueue(unlucky, queue, payload)
        recipes.work_once(unlucky, queue, number, handle, 0.05)

    run_clients(nodes, send_and_work)
    recipes.enqueue(client, queue, "last")
    for number in range(CLIENTS):
        recipes.retire(client, queue, number)
    with pytest.raises(SystemExit):
        recipes.work_once(client, queue, "doomed", crash)
    repeated = handled[-1]
    recipes.retire(client, queue, "doomed")
    while recipes.work_once(client, queue, "heir", handle, 0.05):
        pass
    assert sorted(handled) == sorted([*sent, "last", repeated])
