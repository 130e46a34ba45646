"""Sends the same commands to Redoubt and to Redis."""

from differential.families import FAMILIES
from differential.replies import split
from harness.resp import encode

LOOSE = {name: loosen for family in FAMILIES for name, loosen in family.LOOSE.items()}
READ_ALL = {family.TYPE: family.READ_ALL for family in FAMILIES if family.TYPE}


class Pair:
    """A connection to Redoubt and one to Redis, which are sent the same."""

    def __init__(self, ours, theirs):
        self.ours, self.theirs = ours, theirs
        self._queued = []

    def same(self, *commands):
        requests = b"".join(encode(*command) for command in commands)
        self.ours.send_raw(requests)
        self.theirs.send_raw(requests)
        for command in commands:
            self._compare(command, self.ours.read_raw(), self.theirs.read_raw())

    def _compare(self, command, ours, theirs):
        name = command[0].upper()
        if name == "MULTI":
            self._queued = []
        elif theirs == b"+QUEUED\r\n":
            self._queued.append(command)
        if ours == theirs:
            return
        if name == "EXEC" and split(ours)[0] == split(theirs)[0]:
            for queued in zip(self._queued, split(ours)[1], split(theirs)[1], strict=True):
                self._compare(*queued)
        else:
            loosen = LOOSE.get(name, bytes)
            assert loosen(ours) == loosen(theirs), f"{command!r:.500}"

    def same_values(self, keys):
        """Compares the type, deadline and whole value of each key, and how many keys there are."""
        commands = [["DBSIZE"]]
        for key, kind in zip(keys, self.theirs.pipeline(["TYPE", key] for key in keys)):
            name, *arguments = READ_ALL.get(kind, ["EXISTS"])
            commands += [[name, key, *arguments], ["PEXPIRETIME", key]]
        self.same(*commands)

    def same_keys(self, pattern):
        expected = sorted(self.theirs.call("KEYS", pattern))
        assert sorted(self.ours.call("KEYS", pattern)) == expected, pattern
        assert sorted(scan([self.ours], "MATCH", pattern, "COUNT", 1000)) == expected, pattern


def scan(clients, *options):
    """A whole iteration, in which the clients take turns."""
    keys, cursor = [], b"0"
    while True:
        cursor, page = clients[len(keys) % len(clients)].call("SCAN", cursor, *options)
        assert int(cursor) < 2**53
        keys += page
        if cursor == b"0":
            return keys
