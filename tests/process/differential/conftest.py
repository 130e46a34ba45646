"""A cluster of three and a real Redis, which the tests of one file share."""

import pytest

from harness.resp import Error

pytest.register_assert_rewrite("differential.pair")

from differential.pair import Pair  # noqa: E402


@pytest.fixture(scope="module")
def servers(module_site):
    # Redis notices a timeout only at its next tick.
    return module_site.cluster(3), module_site.redis("--hz", 500)


@pytest.fixture
def connect(servers):
    """Empties both stores, and gives a function that connects to both."""
    cluster, redis = servers

    def make(node=0, protocol=2):
        made = Pair(cluster[node].client(), redis.client())
        for client in made.ours, made.theirs:
            assert not isinstance(client.call("HELLO", protocol), Error)
        return made

    make().same(["FLUSHALL"])
    return make


@pytest.fixture
def pair(connect):
    return connect()
