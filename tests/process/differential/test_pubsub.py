"""Subscribers and publishers on different nodes must see what they would see on one Redis."""

import random

import pytest

from harness.resp import encode

CHANNELS = [b"", b"a", b"ab", b"abc", b"b", b"a*", b"news.1", b"\x00\r\n\xff"]
PATTERNS = [b"", b"*", b"**", b"a*", b"a\\*", b"?", b"[ab]*", b"*b*", b"news.[^2]", b"*\n?", b"[a"]


def read_until_pong(client, token):
    """Everything before the reply to a PING that is sent now."""
    client.send("PING", token)
    items = []
    while token not in (item := client.read_raw()):
        items.append(item)
    return items, item


def by_message(items):
    """The patterns that match one message come in no fixed order."""
    return sorted(items), [item.split(b"\r\n")[-2] for item in items]


class Party:
    def __init__(self, connect, protocol):
        self.dice = random.Random(protocol)
        self.protocol = protocol
        self.listeners = [connect(node % 3, protocol) for node in range(4)]
        self.speakers = [connect(node, protocol) for node in range(3)]
        self.count = 0

    def exchange(self, pair, commands, loosen=list):
        self.count += 1
        heard = []
        for client in pair.ours, pair.theirs:
            client.send_raw(b"".join(encode(*command) for command in commands))
            items, pong = read_until_pong(client, b"token%d" % self.count)
            heard.append((loosen(items), pong))
        assert heard[0] == heard[1], commands

    def names(self, command):
        return self.dice.choices(PATTERNS if command[0] == "P" else CHANNELS, k=self.dice.randint(1, 3))

    def change(self):
        dice, pair = self.dice, self.dice.choice(self.listeners)
        kind = dice.choice(["", "P", "S"])
        if dice.random() < 0.1:
            # Each has its name and its count, but the names come in no fixed order.
            self.exchange(pair, [[kind + "UNSUBSCRIBE"]], lambda items: sorted(b"".join(items).split()))
            return
        choices = [
            *[[[kind + "SUBSCRIBE", *self.names(kind + " ")]]] * 6,
            *[[[kind + "UNSUBSCRIBE", *self.names(kind + " ")]]] * 3,
            [["GET", "k"]], [["PING"]], [["PING", "a", "b"]], [["EXEC"]], [["NOSUCH"]],
            [["PUBSUB", "NUMPAT"]],
            [[kind + "SUBSCRIBE"]], [["MULTI"], ["PING"], [kind + "SUBSCRIBE", "a"], ["EXEC"]],
        ]
        self.exchange(pair, [command for _ in range(dice.randint(1, 3)) for command in dice.choice(choices)])
        if dice.random() < 0.03:
            pair.same(["RESET"])
            for client in pair.ours, pair.theirs:
                client.call("HELLO", self.protocol)

    def publication(self):
        self.count += 1
        return [self.dice.choice(["PUBLISH", "PUBLISH", "SPUBLISH"]), self.dice.choice(CHANNELS), self.count]

    def publish(self):
        dice = self.dice
        commands = [dice.choice([self.publication(), self.publication(), ["INCR", dice.choice("klm")]])
                    for _ in range(dice.choice([1, 3, 12]))]
        wrapped = dice.choice([
            commands, commands,
            [["MULTI"], *commands, ["PUBSUB", "NUMSUB", "a"], ["EXEC"], self.publication()],
            [["MULTI"], *commands, ["DISCARD"]],
            [["MULTI"], *commands, ["PUBLISH", "a"], ["EXEC"]],
            [["WATCH", "k"], ["INCR", "k"], ["MULTI"], *commands, ["EXEC"]],
        ])
        dice.choice(self.speakers).same(*wrapped)
        for pair in self.listeners:
            self.exchange(pair, [], by_message)

    def survey(self):
        dice, pair = self.dice, self.dice.choice(self.speakers)
        shard = dice.choice(["", "SHARD"])
        pair.same(["PUBSUB", shard + "NUMSUB", *dice.sample(CHANNELS, dice.randint(0, 4))])
        pair.same(["PUBSUB", "NUMPAT"])
        listing = ["PUBSUB", shard + "CHANNELS", *dice.sample(PATTERNS, dice.randint(0, 1))]
        assert sorted(pair.ours.call(*listing)) == sorted(pair.theirs.call(*listing)), listing


@pytest.mark.parametrize("protocol", [2, 3])
def test_random_subscribers_and_publishers_hear_what_redis_tells_them(connect, protocol):
    party = Party(connect, protocol)
    for _ in range(400):
        party.dice.choice([party.change, party.change, party.publish, party.survey])()
    for pair in party.listeners:
        pair.same(["RESET"])


def test_mistakes_get_the_errors_of_redis(pair):
    pair.same(["PUBSUB"], ["PUBSUB", "nosuch"], ["PUBSUB", "channels", "a", "b"], ["PUBSUB", "NUMPAT", "a"],
              ["PUBSUB", "SHARDCHANNELS", "a", "b"], ["SPUBLISH", "a"], ["PUBLISH", "a", "b", "c"],
              ["SUBSCRIBE", "a"], ["HELLO", 3], ["CLIENT", "ID"], ["QUIT"])
    assert pair.ours.is_closed()


def test_subscribers_are_listed_counted_and_killed_as_such(connect):
    def observe(listener, admin):
        listener.pipeline([["SUBSCRIBE", "a"], ["PSUBSCRIBE", "a*"], ["PSUBSCRIBE", "b*"],
                           ["SSUBSCRIBE", "a"]])
        fields = dict(field.split(b"=") for field in admin.call("CLIENT", "LIST", "TYPE", "pubsub").split())
        info = dict(line.split(b":") for line in admin.call("INFO", "stats").split() if b":" in line)
        return ([fields[name] for name in (b"flags", b"sub", b"psub", b"ssub")],
                [info[name] for name in (b"pubsub_channels", b"pubsub_patterns", b"pubsubshard_channels")],
                b"flags=P" in admin.call("CLIENT", "LIST", "TYPE", "normal"),
                admin.call("CLIENT", "KILL", "TYPE", "pubsub"), listener.is_closed(),
                admin.call("PUBLISH", "a", 1))

    listener, admin = connect(1), connect(1)
    assert observe(listener.ours, admin.ours) == observe(listener.theirs, admin.theirs)
