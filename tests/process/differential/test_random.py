"""Random commands must get the replies that a real Redis gives, through any node of a cluster."""

import pytest

from differential.families import FAMILIES
from differential.generator import KEYS
from harness.data import FULL_SIZE

BATCHES = 600 if FULL_SIZE else 150

# These depend on a clock or on other connections: see test_strings_and_keys.py and test_transactions.py.
TESTED_APART = ["ttl", "pttl", "watch"]


class Mix:
    """Commands of one family, with a share of the commands of all."""

    def __init__(self, family, seed, share=0.15):
        self.main = family(seed)
        self.others = [other(seed + 1) for other in FAMILIES]
        self.share = share

    def command(self):
        if self.main.sometimes(0.02):
            # Or else most keys would soon hold other types for good.
            return ["DEL", self.main.key()]
        return (self.main.pick(self.others) if self.main.sometimes(self.share) else self.main).command()

    def batch(self):
        """One command, a pipeline, or a pipeline with a transaction in it."""
        commands = [self.command() for _ in range(self.main.pick([1, 1, 5, 40]))]
        if self.main.sometimes(0.3):
            commands += [["MULTI"], *self.main.several(lambda: [self.command()], 8), ["EXEC"]]
        return commands

    def run(self, pairs, batches):
        for _ in range(batches):
            pair = self.main.pick(pairs)
            pair.same(*self.batch())
            pair.same_values(KEYS)


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_the_commands_of_a_family_get_the_replies_of_redis(connect, family, protocol):
    Mix(family, protocol).run([connect(node, protocol) for node in range(3)], BATCHES)


@pytest.mark.parametrize("protocol", [2, 3])
def test_the_commands_of_all_families_together_get_the_replies_of_redis(connect, protocol):
    Mix(FAMILIES[0], 10 * protocol, share=1).run([connect(node, protocol) for node in range(3)], BATCHES)


def test_the_data_is_that_of_redis_after_checkpoints_and_crashes(servers, connect):
    cluster, _ = servers
    mix = Mix(FAMILIES[0], 7, share=1)
    for victims in [cluster[0]], list(cluster):
        pairs = [connect(node) for node in range(3)]
        mix.run(pairs, 40)
        assert pairs[0].ours.call("REDOUBT", "CHECKPOINT") == "OK"
        mix.run(pairs, 40)
        for node in victims:
            node.kill()
        for node in victims:
            node.start()
        cluster.wait_healthy()
        for database in 0, 15:
            pair = connect(0)
            pair.same(["SELECT", database])
            pair.same_values(KEYS)


def test_every_command_on_keys_has_a_generator(pair):
    generators = [family(1) for family in FAMILIES]
    generated = {generator.well_formed()[0].lower() for generator in generators for _ in range(5000)}
    on_keys = {name.decode() for name, *_, key_specs, _ in pair.ours.call("COMMAND") if key_specs}
    assert on_keys - generated == set(TESTED_APART)
