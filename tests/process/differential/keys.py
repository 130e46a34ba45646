"""Random commands on keys of any type."""

from differential.generator import INT64_MAX, Generator
from differential.replies import shape


class Keys(Generator):
    LOOSE = {"RANDOMKEY": shape}

    def database(self):
        return self.pick([0, 15, 0, 15, 0, 15, 16, -1, 2**31, "x"])

    def copy_option(self):
        return self.pick([["REPLACE"], ["replace"], ["DB", self.database()], ["db", 15], ["other"]])

    def conditions(self):
        return self.several(lambda: [self.pick(["NX", "xx", "GT", "lt", "XX", "gt", "LT", "other"])], 2)

    def well_formed(self):
        key, pick, several = self.key(), self.pick, self.several
        if self.sometimes(0.02):
            return [pick(["FLUSHDB", "FLUSHALL"]), *several(lambda: [pick(["ASYNC", "x"])], 2)]
        if self.sometimes(0.02):
            return ["RANDOMKEY"]
        if self.sometimes(0.05):
            return ["SELECT", pick([0, 0, 15])]
        return pick([
            lambda: ["TYPE", key],
            lambda: [pick(["EXISTS", "DEL", "UNLINK", "TOUCH"]), key, *several(lambda: [self.key()], 3)],
            lambda: [pick(["RENAME", "RENAMENX"]), key, self.key()],
            lambda: ["COPY", key, self.key(), *several(self.copy_option, 2)],
            lambda: ["MOVE", key, self.database()],
            lambda: ["EXPIREAT", key, self.absolute_time(1), *self.conditions()],
            lambda: ["PEXPIREAT", key, self.absolute_time(1000), *self.conditions()],
            lambda: [pick(["EXPIRE", "PEXPIRE"]), key, pick([0, -5, INT64_MAX, -INT64_MAX, "x"]),
                     *self.conditions()],
            lambda: [pick(["EXPIRETIME", "PEXPIRETIME", "PERSIST"]), key],
        ])()
