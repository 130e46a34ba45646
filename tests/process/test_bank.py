"""Money moves between accounts on different nodes while the nodes fail. harness/bank.py has the checks."""

import time

import pytest

from harness.bank import Bank

# The aim is 3 s, which the printed figures show. A test must also pass on a machine that is busy.
GENEROUS_PAUSE_SECONDS = 30


class Trial:
    def __init__(self, cluster):
        self.cluster = cluster
        accounts = [cluster.key_on(node, f"account:{number}") for node in cluster for number in range(2)]
        self.bank = Bank([node.port for node in cluster], accounts)
        self.pauses = {}

    def go_on_without(self, what, *absent):
        since = time.monotonic()
        self.bank.wait_for_business([node.port for node in self.cluster if node not in absent])
        self.pauses[what] = self.bank.longest_pause(since)

    def heal(self, what):
        since = time.monotonic()
        self.cluster.start()
        self.cluster.wait_healthy()
        self.bank.wait_for_business(self.bank.ports)
        self.pauses[what] = self.bank.longest_pause(since)

    def finish(self, report):
        self.cluster.wait_healthy()
        for node in self.cluster:
            self.bank.check_books(node.port)
        worst = max(self.pauses, key=self.pauses.get)
        report(f"longest pause {self.pauses[worst]:.2f} s ({worst}); transfers: {self.bank.outcomes()}; "
               f"{self.bank.audits.total()} audits")
        assert self.pauses[worst] < GENEROUS_PAUSE_SECONDS, self.pauses


@pytest.fixture
def trial(cluster):
    return Trial(cluster)


def test_the_books_hold_while_each_node_is_killed_then_paused_and_then_all_are_killed(trial, report):
    with trial.bank.in_business():
        trial.go_on_without("no fault")
        for node in trial.cluster:
            node.kill()
            trial.go_on_without(f"{node.name} killed", node)
            trial.heal(f"{node.name} restarted")
        for node in trial.cluster:
            node.pause()
            trial.go_on_without(f"{node.name} paused", node)
            node.resume()
            trial.heal(f"{node.name} resumed")
        trial.cluster.kill()
        trial.heal("all killed")
    trial.finish(report)


def test_the_books_hold_through_a_rolling_restart_with_sigterm(trial, report):
    with trial.bank.in_business():
        for node in trial.cluster:
            node.stop()
            trial.go_on_without(f"{node.name} stopped", node)
            trial.heal(f"{node.name} restarted")
    trial.finish(report)


def test_the_books_hold_when_nodes_are_back_before_their_death_is_noticed(trial, report):
    with trial.bank.in_business():
        for node in trial.cluster:
            trial.go_on_without("no fault")
            node.kill()
            trial.heal(f"{node.name} killed and restarted")
    trial.finish(report)


def test_the_books_of_five_nodes_hold_when_the_leader_is_killed(site, report):
    trial = Trial(site.cluster(5))
    with trial.bank.in_business():
        trial.go_on_without("no fault")
        leader = trial.cluster.leader()
        leader.kill()
        trial.go_on_without("leader killed", leader)
        trial.heal("leader restarted")
    trial.finish(report)


def test_the_books_of_a_one_node_store_hold_when_it_is_killed(node):
    bank = Bank([node.port], [f"account:{number}" for number in range(6)], tellers_per_port=4)
    with bank.in_business():
        for _ in range(5):
            bank.wait_for_business(bank.ports, 100)
            node.restart()
        bank.wait_for_business(bank.ports)
    bank.check_books(node.port)
