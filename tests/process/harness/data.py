"""Numbered keys with known values, to put into a store, to damage, and to find there again."""

import os
from collections.abc import Iterator
from pathlib import Path

from harness.nodes import Server

# Whether tests take their long forms.
FULL_SIZE = bool(os.environ.get("REDOUBT_TEST_FULL_SIZE"))


def value_of(number: int, size: int, version: int = 0) -> bytes:
    return (b"%d/%d;" % (number, version)).ljust(size, b"abcdefg"[number % 7:][:1])


def _chunks(count: int, size: int) -> Iterator[range]:
    step = max(1, min(500, 500_000 // size))
    return (range(start, min(start + step, count)) for start in range(0, count, step))


def fill(server: Server, count: int, size: int = 16, version: int = 0) -> None:
    """Sets key:0, key:1 and so on."""
    with server.client() as client:
        for chunk in _chunks(count, size):
            pairs = [word for n in chunk for word in (b"key:%d" % n, value_of(n, size, version))]
            assert (reply := client.call_patiently("MSET", *pairs)) == "OK", reply


def check_filled(server: Server, count: int, size: int = 16, version: int = 0) -> None:
    with server.client() as client:
        for chunk in _chunks(count, size):
            reply = client.call_patiently("MGET", *(f"key:{n}" for n in chunk))
            assert reply == [value_of(n, size, version) for n in chunk], f"keys {chunk}: {str(reply)[:200]}"


def flip_bit(path: Path, offset: int) -> None:
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 0x10]))
