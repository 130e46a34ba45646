"""Fixtures for tests of the real program, which is $REDOUBT_BINARY or else build/redoubt.

Whatever a test starts through them is ended with it. A node that died unnoticed, or that does not
stop cleanly then, fails the test. A failed test shows the end of every node's log.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pytest

from harness.nodes import Cluster, Node, Server, Site


@contextmanager
def _temporary_site() -> Iterator[Site]:
    with TemporaryDirectory(prefix="redoubt-test-") as directory:
        site = Site(Path(directory))
        try:
            with site:
                yield site
        finally:
            for process in site.processes:
                lines = process.log_path.read_text(errors="replace").splitlines()
                print(f"--- {process.name}", *lines[-40:], sep="\n")


@pytest.fixture
def site() -> Iterator[Site]:
    """For servers with options of their own: site.node("--segments", 4), site.cluster(5), site.redis()."""
    with _temporary_site() as made:
        yield made


@pytest.fixture(scope="module")
def module_site() -> Iterator[Site]:
    """The same, for servers that the tests of one file share."""
    with _temporary_site() as made:
        yield made


@pytest.fixture
def node(site: Site) -> Node:
    """A healthy one-node store."""
    return site.node()


@pytest.fixture
def cluster(site: Site) -> Cluster:
    """A healthy cluster of three."""
    return site.cluster(3)


@pytest.fixture
def reference(site: Site) -> Server:
    """A real Redis."""
    return site.redis()


@pytest.fixture
def report(request: pytest.FixtureRequest) -> Callable[[str], None]:
    """Takes a measured figure, which is printed at the end of the run."""
    properties: list[tuple[str, object]] = request.node.user_properties
    return lambda text: properties.append(("measured", text))


def pytest_terminal_summary(terminalreporter: Any) -> None:
    for result in terminalreporter.getreports("passed") + terminalreporter.getreports("failed"):
        for _, text in result.user_properties if result.when == "call" else []:
            terminalreporter.write_line(f"{result.head_line}:\n    {text}")
