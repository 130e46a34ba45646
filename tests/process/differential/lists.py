"""Random commands on lists."""

from differential.generator import INT64_MAX, Generator

ITEMS = [b"a", b"a", b"a", b"b", b"c", b"", b"1", b"\x00\xff\r\n", b"x" * 126, b"y" * 127]


class Lists(Generator):
    TYPE = "list"
    READ_ALL = ["LRANGE", 0, -1]

    def item(self):
        return b"z" * self.pick([2000, 5000]) if self.sometimes(0.01) else self.pick(ITEMS)

    def items(self):
        return [self.item(), *self.several(lambda: [self.item()], 300 if self.sometimes(0.04) else 4)]

    def index(self):
        return self.integer() if self.sometimes(0.4) else self.pick([0, 1, 2, 3, -1, -2, -3, 127, 128, -129])

    def end(self):
        return "up" if self.sometimes(0.03) else self.pick(["LEFT", "left", "RIGHT", "Right"])

    def lpos_option(self):
        name, number = self.pick(["RANK", "rank", "COUNT", "count", "MAXLEN", "other"]), self.index()
        # Redis 7.0 overflows on the lowest rank, which Redoubt refuses.
        return [name, -INT64_MAX if name.upper() == "RANK" and number == -INT64_MAX - 1 else number]

    def lmpop(self):
        keys = self.keys(4)
        options = self.several(lambda: [self.pick(["COUNT", "count", "count", "other"]), self.index()],
                               2 if self.sometimes(0.1) else 1)
        return ["LMPOP", self.integer() if self.sometimes(0.1) else len(keys), *keys, self.end(), *options]

    def blocking(self):
        key, pick = self.key(), self.pick
        return pick([
            lambda: [pick(["BLPOP", "BRPOP"]), *self.keys(4), self.timeout()],
            lambda: ["BLMOVE", key, pick([key, self.key()]), self.end(), self.end(), self.timeout()],
            lambda: ["BRPOPLPUSH", key, pick([key, self.key()]), self.timeout()],
            lambda: ["BLMPOP", self.timeout(), *self.lmpop()[1:]],
        ])()

    def well_formed(self):
        if self.sometimes(0.03):
            return self.blocking()
        key, pick, several = self.key(), self.pick, self.several
        return pick([
            lambda: [pick(["LPUSH", "RPUSH"]), key, *self.items()],
            lambda: [pick(["LPUSH", "RPUSH", "LPUSHX", "RPUSHX"]), key, *self.items()],
            lambda: [pick(["LPOP", "RPOP"]), key, *several(lambda: [self.index()], 1)],
            lambda: pick([["LLEN", key], ["LINDEX", key, self.index()]]),
            lambda: [pick(["LRANGE", "LRANGE", "LTRIM"]), key, self.index(), self.index()],
            lambda: [pick(["LSET", "LREM"]), key, self.index(), self.item()],
            lambda: ["LINSERT", key, pick(["BEFORE", "after", "AFTER", "at"]), self.item(), self.item()],
            lambda: ["LPOS", key, self.item(), *several(self.lpos_option, 3)],
            lambda: ["LMOVE", key, pick([key, self.key(), self.key()]), self.end(), self.end()],
            lambda: ["RPOPLPUSH", key, pick([key, self.key(), self.key()])],
            self.lmpop,
        ])()
