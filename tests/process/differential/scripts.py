"""Random commands of the other families, called from scripts."""

from differential.bits import Bits
from differential.generator import Generator
from differential.hashes import Hashes
from differential.keys import Keys
from differential.lists import Lists
from differential.sets import Sets
from differential.streams import Streams
from differential.strings import Strings
from differential.zsets import SortedSets

CALLED = [Strings, Keys, Lists, Hashes, Sets, SortedSets, Bits, Streams]
# Redis refuses the blocking commands in scripts, and a loose reply cannot be told apart inside another.
LEFT_OUT = {"BLPOP", "BRPOP", "BLMOVE", "BRPOPLPUSH", "BLMPOP", "BZPOPMIN", "BZPOPMAX", "BZMPOP", "XREAD",
            *(name for family in CALLED for name in family.LOOSE)}
# Each command is its length, then its words.
SCRIPT = """
    redis.setresp({protocol})
    local replies, at = {{}}, 1
    while at <= #ARGV do
        replies[#replies + 1] = {{redis.{call}(unpack(ARGV, at + 1, at + ARGV[at]))}}
        at = at + ARGV[at] + 1
    end
    return replies"""


class Scripts(Generator):
    def __init__(self, seed):
        super().__init__(seed)
        self.called = [family(seed + 2) for family in CALLED]

    def inner(self):
        command = self.pick(self.called).command()
        return self.inner() if command[0].upper() in LEFT_OUT else [len(command), *command]

    def well_formed(self):
        name = self.pick(["EVAL"] * 12 + ["EVAL_RO", "EVAL_RO", "EVALSHA", "EVALSHA_RO"])
        script = SCRIPT.format(protocol=self.pick([2, 3]), call=self.pick(["call", "pcall", "pcall"]))
        return [name, "0" * 40 if "SHA" in name else script, 1, self.key(), *self.several(self.inner, 4)]

    def command(self):
        return self.well_formed()
