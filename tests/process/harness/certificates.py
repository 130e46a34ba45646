"""A certificate authority for tests, on the `openssl` program."""

import ssl
import subprocess
from dataclasses import dataclass
from pathlib import Path

from harness.process import Word


def openssl(*arguments: Word) -> None:
    subprocess.run(["openssl", *map(str, arguments)], check=True, capture_output=True)


@dataclass(frozen=True)
class Identity:
    cert: Path
    key: Path

    @property
    def options(self) -> list[Word]:
        return ["--tls-cert", self.cert, "--tls-key", self.key]


class Authority:
    """Signs with an intermediate, so a client that trusts `ca` needs the server to send its chain."""

    def __init__(self, directory: Path) -> None:
        directory.mkdir()
        self.directory = directory
        root = self._make("root", None, "basicConstraints=critical,CA:TRUE")
        self._signer = self._make("intermediate", root, "basicConstraints=critical,CA:TRUE")
        self.ca = root.cert

    def issue(self, name: str, hosts: str = "IP:127.0.0.1", days: int = 30, key: str = "ec") -> Identity:
        identity = self._make(name, self._signer, f"subjectAltName={hosts}", days, key)
        identity.cert.write_bytes(identity.cert.read_bytes() + self._signer.cert.read_bytes())
        return identity

    def context(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self.ca)

    def _make(self, name: str, signer: Identity | None, extension: str, days: int = 30,
              key: str = "ec") -> Identity:
        made = Identity(self.directory / f"{name}.pem", self.directory / f"{name}.key")
        request = self.directory / f"{name}.csr"
        curve = ["-pkeyopt", "ec_paramgen_curve:P-256"] if key == "ec" else []
        openssl("req", "-new", "-newkey", key, *curve, "-noenc", "-keyout", made.key, "-subj", f"/CN={name}",
                "-addext", extension, "-out", request)
        signing: list[Word] = ["-CA", signer.cert, "-CAkey", signer.key] if signer else ["-key", made.key]
        openssl("x509", "-req", "-in", request, *signing, "-days", days, "-copy_extensions", "copy",
                "-out", made.cert)
        return made
