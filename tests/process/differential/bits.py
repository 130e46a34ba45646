"""Random commands on the bits of strings."""

from differential.generator import INT64_MAX, Generator

OFFSETS = [0, 1, 7, 8, 13, 63, 64, 100, 1000, 2047]
BAD_OFFSETS = [-1, 2**32, INT64_MAX, "x", "", "#", "#-1", f"#{2**32}"]
TYPES = ["u1", "i1", "u4", "i5", "u8", "i8", "i16", "u31", "i32", "u63", "i63", "i64"]
BAD_TYPES = ["u64", "i65", "i0", "u", "", "x8", "I8", "U8", "i08"]


class Bits(Generator):
    def offset(self):
        return self.pick(BAD_OFFSETS if self.sometimes(0.05) else OFFSETS)

    def bit(self):
        return self.pick([2, -1, "x"] if self.sometimes(0.05) else [0, 1])

    def range(self):
        ends = [self.integer() if self.sometimes(0.4) else self.random.randint(-140, 140) for _ in range(2)]
        return [*ends, self.pick(["BIT", "bit", "BYTE", "other"])][:self.pick([0, 1, 2, 3, 3])]

    def field(self):
        kind = self.pick(BAD_TYPES if self.sometimes(0.03) else TYPES)
        return [kind, f"#{self.pick([0, 1, 9])}" if self.sometimes(0.3) else self.offset()]

    def action(self):
        return self.pick([
            lambda: ["GET", *self.field()],
            # Near -2^63, Redis's own range check overflows, and saturates at the wrong end.
            lambda: ["set", *self.field(),
                     self.pick([0, 1, -1, 127, 128, -129, 2**62, -2**62, INT64_MAX, "x"])],
            lambda: ["INCRBY", *self.field(), self.integer()],
            lambda: ["OVERFLOW", self.pick(["WRAP", "SAT", "sat", "FAIL", "FAIL", "other"])],
        ])()

    def well_formed(self):
        key, pick = self.key(), self.pick
        return pick([
            lambda: ["SET", key,
                     pick([self.value(), b"\xff" * 40, b"\xff" * 17 + b"\xf0", b"\0" * 24 + b"\1"])],
            lambda: ["SETBIT", key, self.offset(), self.bit()],
            lambda: ["GETBIT", key, pick([self.offset(), 2**32 - 1])],
            lambda: ["BITCOUNT", key, *self.range()],
            lambda: ["BITPOS", key, self.bit(), *self.range()],
            lambda: ["BITOP", pick(["AND", "or", "XOR", "NOT", "other"]), key, self.key(),
                     *self.several(lambda: [self.key()], 2)],
            lambda: ["BITFIELD", key, *self.several(self.action, 5)],
            lambda: ["BITFIELD_RO", key, "GET", *self.field(), *self.several(self.action, 1)],
        ])()
