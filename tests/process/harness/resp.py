"""A RESP2 and RESP3 client that never reconnects, hides nothing, and retries only when asked to."""

import socket
import ssl
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from harness.ports import HOST
from harness.waiting import PATIENCE_SECONDS, wait_until

Argument = bytes | str | int | float


@dataclass(frozen=True)
class Error:
    """An error reply. It is returned like any other, not raised."""

    text: str


def is_outage(reply: object) -> bool:
    """Whether it is one of the two errors that stand for a missing leader, quorum or lock."""
    return isinstance(reply, Error) and reply.text.startswith(("ERR unavailable", "ERR outcome unknown"))


def encode(*arguments: Argument) -> bytes:
    words = [word if isinstance(word, bytes) else str(word).encode() for word in arguments]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in words)


class Client:
    """Simple strings come back as str, bulk strings as bytes, nulls as None, sets as lists, maps as dicts.

    A closed connection raises ConnectionError and silence TimeoutError; both are OSErrors.
    """

    def __init__(self, port: int, timeout: float = PATIENCE_SECONDS,
                 tls: ssl.SSLContext | None = None) -> None:
        self.socket = socket.create_connection((HOST, port), timeout)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls is not None:
            self.socket = tls.wrap_socket(self.socket, server_hostname=HOST)
        self._input = self.socket.makefile("rb")
        self._raw = bytearray()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._input.close()
        self.socket.close()

    def call(self, *arguments: Argument) -> Any:
        self.send(*arguments)
        return self.read()

    def call_patiently(self, *arguments: Argument) -> Any:
        """Sends a command that may be repeated until the store is available for it."""
        def attempt() -> list[Any]:
            reply = self.call(*arguments)
            return [] if is_outage(reply) else [reply]

        return wait_until(attempt, f"the store answers {arguments[0]!r}")[0]

    def pipeline(self, commands: Iterable[Sequence[Argument]]) -> list[Any]:
        """Sends everything before it reads, so the replies must fit into the server's buffers."""
        requests = [encode(*command) for command in commands]
        self.send_raw(b"".join(requests))
        return [self.read() for _ in requests]

    def send(self, *arguments: Argument) -> None:
        self.send_raw(encode(*arguments))

    def send_raw(self, data: bytes) -> None:
        self.socket.sendall(data)

    def read(self) -> Any:
        self._raw.clear()
        return self._value()

    def read_raw(self) -> bytes:
        """The next reply, byte for byte."""
        self.read()
        return bytes(self._raw)

    def is_closed(self) -> bool:
        """Waits for the server to close the connection (True) or to send more (False)."""
        try:
            return not self._input.peek(1)
        except ConnectionError:
            return True

    def _take(self, length: int | None = None) -> bytes:
        """A line, or `length` bytes, without the CRLF that follows."""
        data = self._input.readline() if length is None else self._input.read(length + 2)
        if not data.endswith(b"\r\n") or (length is not None and len(data) != length + 2):
            raise ConnectionError(f"the connection ended, or a reply lacks its CRLF: {data[-80:]!r}")
        self._raw += data
        return data[:-2]

    def _value(self) -> Any:
        line = self._take()
        kind, rest = line[:1], line[1:]
        match kind:
            case b"+":
                return rest.decode(errors="replace")
            case b"-":
                return Error(rest.decode(errors="replace"))
            case b":" | b"(":
                return int(rest)
            case b",":
                return float(rest)
            case b"#":
                return rest == b"t"
            case b"_":
                return None
            case b"$" | b"*" if rest == b"-1":
                return None
            case b"$":
                return self._take(int(rest))
            case b"=":
                return self._take(int(rest))[len("txt:"):]
            case b"*" | b"~" | b">":
                return [self._value() for _ in range(int(rest))]
            case b"%":
                return {self._value(): self._value() for _ in range(int(rest))}
        raise AssertionError(f"not a RESP reply: {line[:80]!r}")
