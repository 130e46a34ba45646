"""What nodes serve on --http-port."""

import json
from contextlib import closing
from http.client import HTTPConnection
from typing import Any, NamedTuple

from harness.nodes import Node, Site
from harness.ports import HOST
from harness.waiting import PATIENCE_SECONDS


class Response(NamedTuple):
    status: int
    content_type: str
    text: str


class Pages:
    def __init__(self, port: int) -> None:
        self.port = port
        self.url = f"http://{HOST}:{port}/"

    def get(self, path: str, method: str = "GET") -> Response:
        with closing(HTTPConnection(HOST, self.port, timeout=PATIENCE_SECONDS)) as connection:
            connection.request(method, path)
            response = connection.getresponse()
            return Response(response.status, response.getheader("Content-Type", ""), response.read().decode())

    def status(self) -> Any:
        return json.loads(self.get("/status.json").text)

    def metrics(self) -> dict[str, float]:
        """By name and labels as they are written, without "redoubt_"."""
        lines = [line.rsplit(" ", 1) for line in self.get("/metrics").text.splitlines() if line[0] != "#"]
        assert len(lines) == len(dict(lines)), "a series is there twice"
        return {name.removeprefix("redoubt_"): float(value) for name, value in lines}


def add_pages(site: Site, node: Node) -> Pages:
    """Gives the node an HTTP port, from its next start on."""
    port = site.ports()
    node.command += ["--http-port", port]
    return Pages(port)
