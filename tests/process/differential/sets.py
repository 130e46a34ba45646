"""Random commands on sets."""

from differential.generator import INT64_MAX
from differential.hashes import COUNTS, Fields, whole_scan
from differential.replies import shape, unordered


class Sets(Fields):
    TYPE = "set"
    READ_ALL = ["SMEMBERS"]
    LOOSE = {"SMEMBERS": unordered, "SPOP": unordered, "SINTER": unordered, "SUNION": unordered,
             "SDIFF": unordered, "SRANDMEMBER": shape, "SSCAN": whole_scan(unordered)}

    def keys(self):
        return [self.key(), *self.several(lambda: [self.key()], 2)]

    def sintercard(self):
        keys = self.keys()
        count = self.pick([0, -1, 9, INT64_MAX, "x"]) if self.sometimes(0.1) else len(keys)
        return ["SINTERCARD", count, *keys, *self.several(lambda: ["LIMIT", self.integer()], 1)]

    def command(self):
        command = super().command()
        # An SPOP that has lost its count would leave the two stores with different members.
        return [*command, 0] if command[0].upper() == "SPOP" and len(command) == 2 else command

    def well_formed(self):
        key, pick = self.key(), self.pick
        if self.sometimes(0.02):
            return [pick(["SADD", "SADD", "SREM"]), key, *self.many_names()]
        return pick([
            lambda: ["SADD", key, *self.names()],
            lambda: ["SADD", key, *self.names(), self.integer()],
            lambda: [pick(["SREM", "SMISMEMBER"]), key, *self.names()],
            lambda: ["SISMEMBER", key, self.name()],
            lambda: [pick(["SCARD", "SMEMBERS", "SRANDMEMBER", "DEL"]), key],
            lambda: pick([["SRANDMEMBER", key, pick(COUNTS)], ["SPOP", key, pick([0, -1, "x", INT64_MAX])]]),
            lambda: ["SSCAN", key, *self.scan_arguments()],
            lambda: ["SMOVE", key, self.key(), self.name()],
            lambda: [pick(["SINTER", "SUNION", "SDIFF"]), *self.keys()],
            lambda: [pick(["SINTERSTORE", "SUNIONSTORE", "SDIFFSTORE"]), key, *self.keys()],
            self.sintercard,
        ])()
