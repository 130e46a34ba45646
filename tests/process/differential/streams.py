"""Random commands on streams.

No entry is added with "*", so that no reply depends on a clock. Streams stay shorter than a run, where
trimming with "~" agrees with Redis's exactly. test_streams.py has the rest.
"""

from differential.generator import Generator
from differential.replies import split

UINT64_MAX = 2**64 - 1
ODD_IDS = ["", "-", "+", "$", ">", "*", "x", "1-", "-1", "1-x", "1-2-3", "1--1", "1-*x", "*-1", "1 ", " 1",
           "+2-+1", "007-01", "(", "(-", "(+", "0", "0-0", "0-*", UINT64_MAX + 1, f"1-{UINT64_MAX + 1}",
           "0" * 126 + "3", "0" * 127 + "3", f"{UINT64_MAX}-{UINT64_MAX}", f"{UINT64_MAX}-*", UINT64_MAX]


def without_layout(raw):
    """XINFO STREAM also tells how the server holds the stream."""
    header, items = split(raw)
    return header, [item for name, item in zip([b"", *items], items) if b"radix-tree" not in name]


def without_reason(raw):
    """When "MS-*" finds the sequence used up, Redis 7.0 picks its error by a stale errno."""
    too_low = b"-ERR The ID specified in XADD is equal or smaller than the target stream top item\r\n"
    return too_low if raw.startswith(b"-ERR Elements are too large") else raw


class Streams(Generator):
    TYPE = "stream"
    READ_ALL = ["XRANGE", "-", "+"]
    LOOSE = {"XADD": without_reason, "XINFO": without_layout}

    def __init__(self, seed):
        super().__init__(seed)
        self.clock = 1

    def stream_id(self, back=12):
        if self.sometimes(0.06):
            return self.pick(ODD_IDS)
        ms = max(0, self.clock - self.random.randint(0, back))
        return self.pick([str(ms), f"{ms}-0", f"{ms}-1", f"{ms}-2", f"{ms}-{UINT64_MAX}"])

    def new_id(self):
        self.clock += self.sometimes(0.15)
        chosen = f"{self.clock}-*" if self.sometimes(0.7) else self.stream_id(back=0)
        return "1-1" if chosen == "*" else chosen

    def bound(self, open_end):
        if self.sometimes(0.3):
            return open_end
        return f"({self.stream_id()}" if self.sometimes(0.3) else self.stream_id()

    def count(self):
        return self.integer() if self.sometimes(0.3) else self.random.randint(0, 8)

    def counts(self):
        return self.several(lambda: [self.pick(["COUNT", "count", "count", "count", "other"]), self.count()],
                            2 if self.sometimes(0.1) else 1)

    def fields(self):
        def field():
            return [self.pick(["a", "a", "b", ""]), self.pick([1, "", "value", b"\x00\xff\r\n"])]
        return [*field(), *self.several(field, 2)]

    def trimming(self):
        threshold = self.stream_id()
        rule = self.pick([["MAXLEN", self.count()], ["maxlen", 20], ["MINID", str(threshold).strip("*")]])
        mark = self.pick([[], [], ["="], ["~"]])
        limit = ["LIMIT", self.pick([0, 1000, -1, "x"])] if self.sometimes(0.15) else []
        return [*([rule[0], *mark, rule[1]] if self.sometimes(0.97) else []), *limit]

    def xadd(self, key):
        options = self.several(lambda: self.trimming() if self.sometimes(0.6) else ["NOMKSTREAM"],
                               self.pick([0, 0, 1, 1, 2]))
        return ["XADD", key, *options, self.new_id(), *self.fields()]

    def xsetid_option(self):
        return self.pick([["ENTRIESADDED", self.pick([0, 3, 100, -1, "x"])],
                          ["maxdeletedid", self.stream_id()], ["MAXDELETEDID", self.stream_id()], ["other"]])

    def xread(self):
        keys = [self.key(), *self.several(lambda: [self.key()], 3)]
        odd = self.pick([["NOACK"], ["GROUP", "g", "c"]]) if self.sometimes(0.03) else []
        block = ["BLOCK", self.pick([1, -1, "0.5", ""])] if self.sometimes(0.05) else []
        return ["XREAD", *self.counts(), *block, *odd, self.pick(["STREAMS", "streams"]), *keys,
                *(self.pick([0, "$", self.stream_id(), self.stream_id()]) for _ in keys)]

    def xinfo(self, key):
        if self.sometimes(0.1):
            return ["XINFO", "GROUPS", key]
        return ["XINFO", "stream", key, *(["FULL", *self.counts()] if self.sometimes(0.5) else [])]

    def well_formed(self):
        key, pick, several = self.key(), self.pick, self.several
        if self.sometimes(0.4):
            return self.xadd(key)
        return pick([
            lambda: ["XLEN", key],
            lambda: ["XTRIM", key, *self.trimming()],
            lambda: ["XDEL", key, self.stream_id(), *several(lambda: [self.stream_id()], 6)],
            lambda: ["XRANGE", key, self.bound("-"), self.bound("+"), *self.counts()],
            lambda: ["XREVRANGE", key, self.bound("+"), self.bound("-"), *self.counts()],
            lambda: ["XSETID", key, self.stream_id(back=2), *several(self.xsetid_option, 2)],
            lambda: self.xinfo(key),
            self.xread,
        ])()
