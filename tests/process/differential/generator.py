"""What the generators of random commands share.

A family of commands is a subclass of Generator in a module of its own, listed in families.py. All families
use the same keys, so each meets the types of the others. Random deadlines are either past or far off, so that
no reply depends on which server's clock was read when.
"""

import random

INT64_MAX = 2**63 - 1
YEAR_2100 = 4102444800
MIB = 2**20

KEYS = [b"a", b"b", b"ab", b"abc", b"", b"{t}1", b"{t}2", b"*", b"[a]", b"a-c", b"\\", b"\xff\x00\r\n",
        b"k" * 300]
INTEGERS = [0, 1, -1, 2, 5, -3, 10, -100, 255, 256, INT64_MAX, INT64_MAX - 1, -INT64_MAX, -INT64_MAX - 1]
NOT_INTEGERS = ["", " 1", "1 ", "+1", "01", "-0", "-", "1.0", "x", INT64_MAX + 1, -INT64_MAX - 2]
FLOATS = ["1.5", "-0.1", "1e3", "3.0e-20", "-1e-30", ".5", "5.", "0x1p4", "1e400", "1e5000", "1e-5000", "inf",
          "-inf", "nan", "1.1e4932", " 1.5", "1.5 ", "1,5", "1\0", "0" * 5119, "0" * 5120]
BAD_TIMES = [0, -1, -INT64_MAX - 1, INT64_MAX, INT64_MAX // 1000 + 1, "1.5", "soon", ""]
BAD_TIMEOUTS = [-1, "-0.5", "", "soon", "nan", "inf", "1e16", "1e5000", " 1", "1 "]
PATTERN_PARTS = [b"*", b"*", b"?", b"a", b"b", b"c", b"k", b"[", b"[", b"]", b"^", b"-", b"\\", b"{t}",
                 b"\xff", b"[a-c]", b"[^a]", b"[c-a]", b"[a-\xff]"]


class Generator:
    """Makes random commands, of which a good part are wrong in some way."""

    # What TYPE calls the family's values, and the command that reads one whole, without its key.
    TYPE: str | None = None
    READ_ALL: list = []
    # For commands whose replies may differ from Redis's: the name in upper case, and a function that takes
    # the bytes of a reply and returns the part that must agree. replies.py has some.
    LOOSE: dict = {}

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def well_formed(self):
        """One of the family's commands, as a list of words. Its effect must not depend on chance."""
        raise NotImplementedError

    def sometimes(self, chance):
        return self.random.random() < chance

    def several(self, make, most):
        return [word for _ in range(self.random.randint(0, most)) for word in make()]

    def key(self):
        return self.pick(KEYS)

    def integer(self):
        return self.pick(NOT_INTEGERS if self.sometimes(0.1) else INTEGERS)

    def value(self):
        if self.sometimes(0.4):
            return self.pick(FLOATS) if self.sometimes(0.3) else self.integer()
        return bytes(self.random.choices(b"abc\0\n", k=self.pick([0, 1, 3, 8, 64, 65, 130, 250, 300])))

    def pattern(self):
        return b"".join(self.several(lambda: [self.pick(PATTERN_PARTS)], 5))

    def absolute_time(self, per_second):
        if self.sometimes(0.2):
            return self.pick([1, 1000, *(time for time in BAD_TIMES if time != INT64_MAX)])
        return YEAR_2100 * per_second + self.pick([0, 1, 499, 500, 1000])

    def timeout(self):
        """In seconds. A wait that finds nothing is over at each server's next tick."""
        return self.pick(BAD_TIMEOUTS if self.sometimes(0.15) else [0.001, "1e-9", "0x1p-10"])

    def keys(self, most):
        return [self.key(), *self.several(lambda: [self.key()], most - 1)]

    def command(self):
        name, *arguments = self.well_formed()
        if self.sometimes(0.04):
            arguments = arguments[:-1] if self.sometimes(0.5) else [*arguments, "extra"]
        return [name.lower() if self.sometimes(0.3) else name, *arguments]
