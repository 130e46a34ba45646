"""Random commands on hashes."""

from differential.generator import FLOATS, INT64_MAX, INTEGERS, Generator
from differential.replies import shape, split, unordered, unordered_pairs

NAMES = [b"", b"a", b"b", b"ab", b"c", b"\0\r\n", b"n" * 64, 1, 7, -7, 10]
COUNTS = [0, 1, 2, 5, 300, 2000, -1, -3, -700, INT64_MAX, -INT64_MAX - 1, "x", "1.0"]
WHOLE = ["COUNT", 10**6]


def whole_scan(loosen):
    """For a scan that takes one call: its cursor, and its items in any order."""
    def compare(raw):
        _, parts = split(raw)
        return (parts[0], loosen(parts[1])) if parts else raw
    return compare


class Fields(Generator):
    """What hashes and sets have in common."""

    def name(self):
        return b"n" * 65 if self.sometimes(0.02) else self.pick(NAMES)

    def names(self):
        return [self.name(), *self.several(lambda: [self.name()], 4)]

    def many_names(self):
        start = self.pick([0, 5, 300])
        return range(start, start + self.pick([100, 512, 513, 600]))

    def scan_arguments(self):
        if self.sometimes(0.2):
            return self.pick([["x"], [2**64], [0, "COUNT", 0], [0, "COUNT", "x"],
                              [0, *WHOLE, "MATCH"], [0, "TYPE", "set"]])
        return [0, *self.pick([[], ["match", self.pattern()], ["MATCH", "1*"]]), *WHOLE]


class Hashes(Fields):
    TYPE = "hash"
    READ_ALL = ["HGETALL"]
    LOOSE = {"HGETALL": unordered_pairs, "HKEYS": unordered, "HVALS": unordered, "HRANDFIELD": shape,
             "HSCAN": whole_scan(unordered_pairs)}

    def content(self):
        return self.value() if self.sometimes(0.2) else self.pick(["", "v", "1.5", *INTEGERS])

    def well_formed(self):
        key, pick = self.key(), self.pick
        if self.sometimes(0.01):
            return pick([["HSET", key, *(word for name in self.many_names() for word in (name, name))],
                         ["HDEL", key, *self.many_names()]])
        return pick([
            lambda: [pick(["HSET", "HMSET"]), key,
                     *(word for name in self.names() for word in (name, self.content()))],
            lambda: [pick(["HSET", "HSETNX"]), key, self.name(), self.content()],
            lambda: [pick(["HGET", "HEXISTS", "HSTRLEN"]), key, self.name()],
            lambda: [pick(["HDEL", "HDEL", "HMGET"]), key, *self.names()],
            lambda: [pick(["HLEN", "HKEYS", "HVALS", "HGETALL", "HRANDFIELD", "DEL"]), key],
            lambda: ["HINCRBY", key, self.name(), self.integer()],
            lambda: ["HINCRBYFLOAT", key, self.name(), pick([*FLOATS, *INTEGERS])],
            lambda: ["HRANDFIELD", key, pick(COUNTS), *pick([[], ["WITHVALUES"], ["withvalues"], ["other"]])],
            lambda: ["HSCAN", key, *self.scan_arguments()],
        ])()
