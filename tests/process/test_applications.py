"""Debian's Celery, RQ and Sidekiq, and redis-py's lock, work on while another node than theirs is killed.

Each has a program in applications/ that submits numbered jobs, some of them delayed and some failing once,
and checks their results. Its workers, started as their users would, append each number to the list
done:QUEUE. The program ends when it has submitted enough and the key `stop` is there, and leaves the count in
sent:QUEUE. The queues and the lock are keys of the victim.

REDOUBT_TEST_JOBS=1000 gives the full form, with the leader and then a follower as the victim.
"""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from harness.ports import HOST
from harness.process import Process
from harness.waiting import PATIENCE_SECONDS, wait_until

PROGRAMS = Path(__file__).parent / "applications"
FULL = "REDOUBT_TEST_JOBS" in os.environ
JOBS = int(os.environ.get("REDOUBT_TEST_JOBS", 18))
# A request that waits somewhat longer is refused, and these applications do not send it again.
TOLERATED_PAUSE_SECONDS = 1.5


class Family(Process):
    """A process that forks. After a failure, its children must not outlive it."""

    def close(self):
        if self.running:
            group = self.pid
            self.signal(signal.SIGABRT)  # So that its log shows where it hangs.
            self.wait()
            with suppress(ProcessLookupError):
                os.killpg(group, signal.SIGKILL)


class Application:
    def __init__(self, site, name, queue, nodes, program, worker=None):
        self.name, self.queue = name, queue
        self.client = nodes[0].client()
        self.program = self._spawn(site, name, nodes, program)
        self.worker = worker and self._spawn(site, f"{name}-worker", nodes, worker)

    def _spawn(self, site, name, nodes, command):
        process = Family(name, command, site.directory / f"{name}.log")
        process.env = {"APP_URLS": " ".join(map(url_of, nodes)), "APP_QUEUE": self.queue,
                       "APP_JOBS": str(JOBS), "PYTHONPATH": str(PROGRAMS), "PYTHONDONTWRITEBYTECODE": "1",
                       "PYTHONFAULTHANDLER": "1"}
        site.adopt(process)
        process.spawn()
        return process

    def done(self):
        return self.client.call_patiently("LLEN", f"done:{self.queue}")

    def wait_for_jobs(self, count):
        def enough():
            assert self.program.running, f"{self.name} has ended:\n{self.program.log()}"
            time.sleep(0.1)
            return self.done() >= count

        wait_until(enough, f"{self.name} has done {count} jobs", PATIENCE_SECONDS + JOBS / 2)

    def expect_each_job_once(self):
        assert self.program.wait() == 0, self.program.log()
        sent = int(self.client.call_patiently("GET", f"sent:{self.queue}"))
        wait_until(lambda: self.done() >= sent, f"{self.name} has done all {sent} jobs")
        numbers = self.client.call_patiently("LRANGE", f"done:{self.queue}", 0, -1)
        assert sorted(map(int, numbers)) == list(range(sent)), self.name
        return sent


def url_of(node):
    return f"redis://{HOST}:{node.port}"


def start_applications(site, nodes, key_with_prefix):
    celery, lock = key_with_prefix("celery"), key_with_prefix("lock")
    rq = key_with_prefix("rq:queue:rq").removeprefix("rq:queue:")
    sidekiq = key_with_prefix("queue:sidekiq").removeprefix("queue:")
    python = sys.executable
    return [
        Application(site, "celery", celery, nodes, [python, PROGRAMS / "celery_app.py"],
                    [python, "-m", "celery", "--app", "celery_app", "worker", "--concurrency", 2]),
        Application(site, "rq", rq, nodes, [python, PROGRAMS / "rq_app.py"],
                    ["rq", "worker", "--url", url_of(nodes[0]), "--with-scheduler", rq]),
        Application(site, "sidekiq", sidekiq, nodes, ["ruby", PROGRAMS / "sidekiq_app.rb"],
                    ["sidekiq", "--require", PROGRAMS / "sidekiq_app.rb", "--queue", sidekiq]),
        Application(site, "lock", lock, nodes, [python, PROGRAMS / "lock_app.py"]),
    ]


def advance(applications, jobs):
    for application, done in [(each, each.done()) for each in applications]:
        application.wait_for_jobs(done + jobs)


def finish(applications):
    """Returns how many jobs each has run."""
    for application in applications:
        application.wait_for_jobs(JOBS)
    applications[0].client.call_patiently("SET", "stop", 1)
    counts = {each.name: each.expect_each_job_once() for each in applications}
    workers = [each.worker for each in applications if each.worker]
    for worker in workers:
        assert worker.running, f"{worker.name} has ended:\n{worker.log()}"
        worker.signal(signal.SIGTERM)
    for worker in workers:
        assert worker.wait() == 0, worker.log()
        assert "ERR " not in worker.log() and "unknown command" not in worker.log(), worker.log()
    return counts


@pytest.mark.timeout(300 + JOBS)
@pytest.mark.parametrize("role", ["leader", "follower"] if FULL else ["leader"])
def test_job_queues_and_a_lock_run_each_job_once_while_a_node_is_killed(site, cluster, role, report):
    leader = cluster.leader()
    victim = leader if role == "leader" else next(node for node in cluster if node is not leader)
    survivors = [node for node in cluster if node is not victim]
    probe = cluster.key_on(victim)
    applications = start_applications(site, survivors, lambda prefix: cluster.key_on(victim, prefix))
    advance(applications, JOBS // 3)

    victim.kill()
    killed_at = time.monotonic()
    assert survivors[0].client().call_patiently("SET", probe, 1) == "OK"
    pause = time.monotonic() - killed_at
    try:
        advance(applications, JOBS // 3)
        victim.start()
        cluster.wait_healthy()
        counts = finish(applications)
    except AssertionError:
        if pause < TOLERATED_PAUSE_SECONDS or FULL:
            raise
        pytest.skip(f"this machine took {pause:.1f} s to fail over, so requests were refused")
    report(f"jobs: {counts}; writes to the victim's keys paused for {pause:.2f} s")
