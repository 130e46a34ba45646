"""Random commands on strings."""

from differential.generator import FLOATS, INT64_MAX, INTEGERS, Generator


class Strings(Generator):
    TYPE = "string"
    READ_ALL = ["GET"]

    def time_option(self):
        if self.sometimes(0.3):
            return [self.pick(["EX", "px"]), self.pick([0, -1, INT64_MAX, "soon"])]
        return self.pick([["exat", self.absolute_time(1)], ["PXAT", self.absolute_time(1000)]])

    def set_option(self):
        if self.sometimes(0.35):
            return self.time_option()
        return [self.pick(["NX", "xx", "XX", "GET", "get", "KeepTTL", "PERSIST", "other"])]

    def lcs_option(self):
        if self.sometimes(0.2):
            return ["MINMATCHLEN", self.integer()]
        return [self.pick(["LEN", "IDX", "IDX", "idx", "WITHMATCHLEN", "other"])]

    def well_formed(self):
        key, pick, several = self.key(), self.pick, self.several
        return pick([
            lambda: ["SET", key, self.value()],
            lambda: ["SET", key, self.value(), *several(self.set_option, 3)],
            lambda: [pick(["SETNX", "GETSET", "APPEND", "APPEND"]), key, self.value()],
            lambda: [pick(["SETEX", "PSETEX"]), key, pick([0, -1, INT64_MAX, "soon"]), self.value()],
            lambda: [pick(["GET", "GET", "STRLEN", "GETDEL"]), key],
            lambda: ["GETEX", key, *several(pick([self.set_option, self.time_option]), 2)],
            lambda: [pick(["GETRANGE", "SUBSTR"]), key, self.integer(), self.integer()],
            lambda: ["SETRANGE", key, pick([0, 1, 7, 250, 400, -1, 2**29, 2**62, "x"]), self.value()],
            lambda: [pick(["INCR", "DECR"]), key],
            lambda: [pick(["INCRBY", "DECRBY"]), key, self.integer()],
            lambda: ["INCRBYFLOAT", key, pick([*FLOATS, *INTEGERS])],
            lambda: ["MGET", key, *several(lambda: [self.key()], 3)],
            lambda: [pick(["MSET", "MSETNX"]), key, self.value(),
                     *several(lambda: [self.key(), self.value()], 2)],
            lambda: ["LCS", key, self.key(), *several(self.lcs_option, 3)],
        ])()
