"""One run of each kind of measurement, on one system. Each returns its figures by name."""

import os
import secrets
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from comparison.process import Process
from comparison.resp_system import RespSystem
from comparison.system import Load, System
from comparison.tools import Failure
from comparison.with_redoubt import Redoubt

Figures = dict[str, float]
Trial = Callable[[System, int], Figures]  # Takes the seconds to measure for.

_BURST = Load("set", 50, 16)
_KILL_AFTER_SECONDS = 0.5
_FAILOVER_SECONDS = 3


def throughput(load: Load) -> Trial:
    def trial(system: System, seconds: int) -> Figures:
        outcome = system.drive(load, seconds)
        return {"ops_per_second": outcome.ops_per_second, "errors": outcome.errors}

    return trial


def throughput_and_memory(system: System, seconds: int) -> Figures:
    figures = throughput(_BURST)(system, seconds)
    system.settle()
    return {**figures, "resident_mb": system.resident_bytes() / 1e6}


def restart(system: System, _: int) -> Figures:
    """The right answer is a value that was written just before the kill."""
    assert isinstance(system, RespSystem)
    system.drive(_BURST, 1)
    system.prepare_for_restart()
    value = secrets.token_hex()
    system.call("SET", "last", value)
    keys = system.call("DBSIZE")
    read_last = partial(system.ask, "GET", "last")
    system.servers[0].kill()

    began = time.monotonic()
    system.servers[0].start()
    system.wait_for(lambda: read_last() == value, "it has the last write", 0.001)
    answered = time.monotonic()
    system.wait_for(system.is_ready, "all data is in memory", 0.01)
    loaded = time.monotonic()
    if system.call("DBSIZE") != keys:
        raise Failure(f"{system.directory.name} came back with another number of keys than {keys}")
    system.settle()
    return {"first_answer_ms": (answered - began) * 1000, "all_in_memory_ms": (loaded - began) * 1000,
            "resident_mb": system.resident_bytes() / 1e6}


def during_checkpoints(load: Load) -> Trial:
    def trial(system: System, seconds: int) -> Figures:
        assert isinstance(system, RespSystem)
        with ThreadPoolExecutor() as pool:
            client = pool.submit(system.drive, load, seconds)
            time.sleep(0.1)  # The client is to see the first one begin.
            while not client.done():
                system.checkpoint()
        return {"p99.9_ms": client.result().p999_ms, "errors": client.result().errors}

    return trial


def _pause_ms(system: System, after_leader: int) -> float:
    """What one client that writes through a surviving server sees."""
    victim = (system.leader() + after_leader) % len(system.servers)
    with ThreadPoolExecutor() as pool:
        client = pool.submit(system.drive, Load("set", 1), _FAILOVER_SECONDS,
                             (victim + 1) % len(system.servers))
        time.sleep(_KILL_AFTER_SECONDS)
        system.servers[victim].kill()
    system.servers[victim].start()
    system.settle()
    return client.result().longest_gap_ms


def failover(system: System, _: int) -> Figures:
    leader, follower = _pause_ms(system, 0), _pause_ms(system, 1)
    return {"leader_ms": leader, "follower_ms": follower, "worst_ms": max(leader, follower)}


def saturated(system: System, seconds: int) -> Figures:
    """Full load, and two endless loops for each core."""
    assert isinstance(system, Redoubt)
    before = system.tenures()
    with ExitStack() as loops:
        for _ in range(2 * len(os.sched_getaffinity(0))):
            loop = Process([sys.executable, "-c", "while True: pass"], system.directory / "loops.log")
            loops.callback(loop.kill)
            loop.start()
        outcome = system.drive(_BURST, 3 * seconds)
    system.settle()
    return {"failovers": len({owner for owner, _, _ in before - system.tenures()}), "errors": outcome.errors}
