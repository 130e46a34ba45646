"""Loopback ports that no other test takes, even in another process or while their node is down."""

import random
import socket
from contextlib import ExitStack

HOST = "127.0.0.1"

# Below the ports that Linux gives to outgoing connections, also with the 10000 that `redoubt local` adds.
_PORTS = range(10000, 20000)


def _claim(port: int, claims: ExitStack) -> None:
    # A name in Linux's abstract socket namespace is a lock that no crash leaves behind.
    claims.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0redoubt-test-port-{port}")
    with socket.socket() as probe:
        probe.bind((HOST, port))


def reserve_ports(cleanup: ExitStack, count: int = 1) -> int:
    """Returns the first of `count` consecutive free ports, which are held until `cleanup` closes."""
    for first in random.SystemRandom().sample(_PORTS, 100):
        with ExitStack() as claims:
            try:
                for port in range(first, first + count):
                    _claim(port, claims)
            except OSError:
                continue
            cleanup.enter_context(claims.pop_all())
            return first
    raise AssertionError("found no free port")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((HOST, port)) == 0
