"""Keys of every type to put into a server, and all that a server holds, in a form that can be compared."""

from typing import Any

from harness.nodes import Server
from harness.resp import Argument, Client, Error

Command = list[Argument]
Contents = dict[tuple[int, bytes], Any]

FAR_DEADLINE_MS = 32_503_680_000_000  # The year 3000.

_READS: dict[str, Command] = {
    "string": ["GET"], "list": ["LRANGE", 0, -1], "hash": ["HGETALL"], "set": ["SMEMBERS"],
    "zset": ["ZRANGE", 0, -1, "WITHSCORES"], "stream": ["XRANGE", "-", "+"],
}


def collections(prefix: str, count: int, padding: int = 0) -> list[Command]:
    """One collection of each type, with `count` items."""
    items = [b"item %d\r\n" % n + b"." * padding for n in range(count)]
    commands: list[Command] = [
        ["RPUSH", f"{prefix}:list", *items],
        ["HSET", f"{prefix}:hash", *(word for n, item in enumerate(items) for word in (b"%d" % n, item))],
        ["SADD", f"{prefix}:set", *items],
        ["ZADD", f"{prefix}:zset",
         *(word for n, item in enumerate(items) for word in (b"%r" % (n / 7), item))],
    ]
    commands += [["XADD", f"{prefix}:stream", f"{n // 3 + 1}-{n % 3}", f"f{n // 50}", item]
                 for n, item in enumerate(items)]
    return commands


def sample(prefix: str) -> list[Command]:
    """Small and large forms of every type, odd names and values, and deadlines, in three databases."""
    commands: list[Command] = []
    for db in (15, 1, 0):
        name = f"{prefix}{db}"
        commands += [["SELECT", db], *collections(name, 600 if db == 1 else 3)]
        commands += [["SET", name.encode() + b"\0\xff\r\n{", bytes(range(256))], ["SET", f"{name}:empty", ""],
                     ["INCRBY", f"{name}:counter", -7], ["SETBIT", f"{name}:bits", 999, 1],
                     ["SET", f"{name}:timed", db, "PXAT", FAR_DEADLINE_MS + db], ["APPEND", "", name],
                     ["ZADD", f"{name}:zset", "-inf", "lowest", "1e300", "highest"],
                     ["SADD", f"{name}:numbers", 3, -1, 2], ["LPOP", f"{name}:list"],
                     ["HDEL", f"{name}:hash", 1],
                     ["PEXPIREAT", f"{name}:hash", FAR_DEADLINE_MS], ["SET", f"{name}:gone", 1],
                     ["DEL", f"{name}:gone"], ["MSET", f"{name}:a", 1, f"{name}:b", 2, f"{name}:c", 3],
                     ["XDEL", f"{name}:stream", "1-1"],
                     ["XADD", f"{name}:drained", "MAXLEN", 0, "5-5", "a", 1]]
    return commands


def run_all(server: Server, commands: list[Command]) -> None:
    with server.client() as client:
        errors = [reply for reply in client.pipeline(commands) if isinstance(reply, Error)]
    assert not errors, errors[:3]


def _comparable(client: Client, key: bytes, kind: str, value: Any) -> Any:
    if kind in ("hash", "zset"):
        pairs = list(zip(value[::2], value[1::2]))
        return sorted(pairs) if kind == "hash" else [(name, repr(float(score))) for name, score in pairs]
    if kind == "stream":
        info = client.call("XINFO", "STREAM", key)
        facts = (b"last-generated-id", b"max-deleted-entry-id", b"entries-added")
        return value, [info[info.index(fact) + 1] for fact in facts]
    return sorted(value) if kind == "set" else value


def contents_of(server: Server) -> Contents:
    """For each database and key: its type, deadline and value."""
    contents: Contents = {}
    with server.client() as client:
        for db in range(16):
            client.call("SELECT", db)
            keys = client.call_patiently("KEYS", "*")
            kinds = client.pipeline(["TYPE", key] for key in keys)
            deadlines = client.pipeline(["PEXPIRETIME", key] for key in keys)
            values = client.pipeline([_READS[kind][0], key, *_READS[kind][1:]]
                                     for key, kind in zip(keys, kinds))
            for key, kind, deadline, value in zip(keys, kinds, deadlines, values):
                contents[db, key] = kind, deadline, _comparable(client, key, kind, value)
    return contents


def assert_holds(server: Server, expected: Contents) -> None:
    found = contents_of(server)
    wrong = [key for key in found.keys() | expected.keys() if found.get(key) != expected.get(key)]
    assert not wrong, (f"{len(wrong)} of {len(expected)} keys differ. {wrong[0]} is "
                       f"{str(found.get(wrong[0]))[:300]}, and not {str(expected.get(wrong[0]))[:300]}")
