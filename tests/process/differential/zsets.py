"""Random commands on sorted sets."""

from differential.generator import FLOATS, INT64_MAX, Generator
from differential.replies import shape, split

NAMES = [b"a", b"b", b"c", b"ab", b"", b"\0", b"\xff", b"1", b"2", b"10", b"-1", b"x" * 64]
SCORES = ["0", "1", "1", "2", "-1", "3", "10", "0.1", "0.2", "-2.5", "inf", "-inf", "+inf", "1e16", "1e17",
          "1e308", "-1e308", "5e-324", "-0"]
# Ranges of names mean something only where all scores are equal, as they are in these keys.
LEVEL_KEYS = [b"level:1", b"level:2"]


def without_sign_of_zero(raw):
    """Only a large set keeps -0, and one that has shrunk may count as small sooner than in Redis."""
    return raw.replace(b"$2\r\n-0\r\n", b"$1\r\n0\r\n").replace(b",-0\r\n", b",0\r\n")


def scanned(raw):
    header, items = split(raw)
    if not items:
        return header
    page = split(items[1])[1]
    return items[0], sorted(zip(page[::2], (float(score.split()[1]) for score in page[1::2])))


class SortedSets(Generator):
    TYPE = "zset"
    READ_ALL = ["ZRANGE", 0, -1, "WITHSCORES"]
    LOOSE = {
        **dict.fromkeys("ZADD ZINCRBY ZSCORE ZMSCORE ZRANGE ZREVRANGE ZRANGEBYSCORE ZREVRANGEBYSCORE ZPOPMIN "
                        "ZPOPMAX ZMPOP BZPOPMIN BZPOPMAX BZMPOP ZUNION ZINTER ZDIFF".split(),
                        without_sign_of_zero),
        "ZRANDMEMBER": shape,
        "ZSCAN": scanned,
    }

    def name(self):
        if self.sometimes(0.01):
            return b"y" * 65
        return self.pick(NAMES) if self.sometimes(0.8) else b"%d" % self.random.randrange(400)

    def score(self):
        return self.pick([*FLOATS, ""] if self.sometimes(0.05) else SCORES)

    def rank(self):
        return self.integer() if self.sometimes(0.2) else self.random.randint(-6, 6)

    def score_end(self):
        return self.pick(["", "", "("]) + self.score()

    def name_end(self):
        if self.sometimes(0.3):
            return self.pick([b"-", b"+"] * 4 + [b"", b"a", b"+a", b"-\0a"])
        return self.pick([b"[", b"("]) + self.name()

    def maybe(self, *words, chance=0.4):
        return list(words) if self.sometimes(chance) else []

    def range_options(self):
        odd = self.maybe(self.pick(["REV", "BYSCORE", "LIMIT"]), chance=0.03)
        return [*self.maybe("WITHSCORES", chance=0.3), *self.maybe("LIMIT", self.rank(), self.rank()), *odd]

    def counted_keys(self):
        keys = [self.key() for _ in range(self.random.randint(1, 4))]
        return [self.integer() if self.sometimes(0.05) else len(keys), *keys]

    def add(self):
        if self.sometimes(0.04):
            numbers = self.random.sample(range(400), self.pick([127, 128, 129, 300]))
            return ["ZADD", self.key(), *(word for number in numbers for word in (number % 7 / 2, number))]
        flags = self.several(lambda: [self.pick(["NX", "XX", "GT", "lt", "CH", "INCR"])], self.pick([0, 3]))
        more = self.several(lambda: [self.score(), self.name()], self.pick([0, 10]))
        return ["ZADD", self.key(), *flags, self.score(), self.name(), *more]

    def on_members(self):
        key, name, more = self.key(), self.name(), self.several(lambda: [self.name()], 3)
        count = self.pick([0, 1, 3, -1, -20, 200, INT64_MAX, -INT64_MAX - 1, "x"])
        return self.pick([
            ["ZINCRBY", key, self.score(), name],
            ["ZCARD", key],
            [self.pick(["ZSCORE", "ZRANK", "ZREVRANK"]), key, name],
            [self.pick(["ZMSCORE", "ZREM"]), key, name, *more],
            ["ZRANDMEMBER", key, *self.maybe(count, *self.maybe("WITHSCORES"), chance=0.8)],
            ["ZSCAN", key, self.pick([0, 0, 0, "x"]), "COUNT", self.pick([10**6] * 4 + [0, "x"]),
             *self.maybe("MATCH", self.pattern())],
        ])

    def pop(self):
        if self.sometimes(0.5):
            return [self.pick(["ZPOPMIN", "ZPOPMAX"]), self.key(), *self.maybe(self.rank())]
        return ["ZMPOP", *self.zmpop_arguments()]

    def zmpop_arguments(self):
        return [*self.counted_keys(), self.pick(["MIN", "max"]), *self.maybe("COUNT", self.rank())]

    def blocking(self):
        if self.sometimes(0.5):
            return [self.pick(["BZPOPMIN", "BZPOPMAX"]), *self.keys(4), self.timeout()]
        return ["BZMPOP", self.timeout(), *self.zmpop_arguments()]

    def on_ranks(self):
        words = [self.key(), self.rank(), self.rank()]
        options = self.range_options() if self.sometimes(0.3) else self.maybe("WITHSCORES")
        return self.pick([
            ["ZRANGE", *words, *self.maybe("REV"), *options],
            ["ZREVRANGE", *words, *options],
            ["ZRANGESTORE", self.key(), *words, *self.maybe("REV")],
            ["ZREMRANGEBYRANK", *words],
        ])

    def on_scores(self):
        words = [self.key(), self.score_end(), self.score_end()]
        chosen = [*words, "BYSCORE", *self.maybe("REV"), *self.range_options()]
        return self.pick([
            ["ZRANGE", *chosen],
            ["ZRANGESTORE", self.key(), *chosen],
            [self.pick(["ZRANGEBYSCORE", "ZREVRANGEBYSCORE"]), *words, *self.range_options()],
            [self.pick(["ZCOUNT", "ZREMRANGEBYSCORE"]), *words],
        ])

    def on_names(self):
        key = self.pick(LEVEL_KEYS)
        words = [key, self.name_end(), self.name_end()] if self.sometimes(0.9) else [self.key(), "-", "+"]
        chosen = [*words, "BYLEX", *self.maybe("REV"), *self.range_options()]
        return self.pick([
            ["ZADD", key, 0, self.name(), *self.several(lambda: [0, self.name()], 30)],
            ["ZRANGE", *chosen],
            ["ZRANGESTORE", self.key(), *chosen],
            [self.pick(["ZRANGEBYLEX", "ZREVRANGEBYLEX"]), *words, *self.range_options()],
            [self.pick(["ZLEXCOUNT", "ZREMRANGEBYLEX"]), *words],
        ])

    def combination(self):
        words = self.counted_keys()
        weighing = [*self.maybe("WEIGHTS", *(self.score() for _ in words[1:])),
                    *self.maybe("AGGREGATE", self.pick(["SUM", "MIN", "max"] * 3 + ["AVG"]))]
        name = self.pick(["ZUNION", "ZINTER", "ZDIFF"])
        if name != "ZDIFF" or self.sometimes(0.1):
            words += weighing
        return self.pick([
            [name, *words, *self.maybe("WITHSCORES", chance=0.8)],
            [name + "STORE", self.key(), *words],
            ["ZINTERCARD", *self.counted_keys(), *self.maybe("LIMIT", self.rank())],
        ])

    def well_formed(self):
        if self.sometimes(0.03):
            return self.blocking()
        return self.pick([self.add, self.add, self.add, self.on_members, self.on_members, self.pop,
                          self.on_ranks, self.on_scores, self.on_names, self.combination, self.combination])()
