"""TLS between clients and nodes."""

import json
import random
import signal
import socket
import ssl
import subprocess
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import redis

from harness.certificates import Authority, Identity, openssl
from harness.nodes import Server
from harness.ports import HOST
from harness.process import BINARY, redoubt
from harness.resp import Client, Error, encode
from harness.waiting import PATIENCE_SECONDS, wait_until

LARGE = random.Random(1).randbytes(6_000_000)


@pytest.fixture(scope="module")
def authority(module_site):
    return Authority(module_site.directory / "authority")


@pytest.fixture(scope="module")
def identity(authority):
    return authority.issue("node")


def succeed(*arguments, env=None):
    result = redoubt(*arguments, env=env)
    assert result.returncode == 0, result.stderr
    return result.stdout


def failure(*arguments, status=1):
    result = redoubt(*arguments)
    assert result.returncode == status, result.stderr
    return result.stderr


def start(site, identity, *options, serve_options=(), wrapper=()):
    node = site.node(*identity.options, "--segments", 4, *options, *serve_options, start=False)
    node.command[:0] = wrapper
    node.start()
    succeed("status", "--port", node.port, "--tls-local", "--wait", 50, *options)
    return node


@pytest.fixture(scope="module")
def secure(module_site, identity):
    return start(module_site, identity)


class Wire:
    """A TLS client whose bytes the test sends itself."""

    def __init__(self, port, context):
        self.socket = socket.create_connection((HOST, port), PATIENCE_SECONDS)
        self.incoming, self.outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.tls = context.wrap_bio(self.incoming, self.outgoing, server_hostname=HOST)

    def flush(self):
        self.socket.sendall(self.outgoing.read())

    def shake(self):
        """Leaves the last message of a TLS 1.3 handshake unsent."""
        while True:
            with suppress(ssl.SSLWantReadError):
                return self.tls.do_handshake()
            self.flush()
            self.incoming.write(self.socket.recv(65536))

    def read_to_the_end(self):
        """Fails unless the server ends with a close_notify."""
        while received := self.socket.recv(1 << 20):
            self.incoming.write(received)
        self.socket.close()
        self.incoming.write_eof()
        parts = []
        with suppress(ssl.SSLZeroReturnError):
            while part := self.tls.read(65536):
                parts.append(part)
        return b"".join(parts)


def test_redis_cli_and_redis_py_work_with_both_versions_of_tls(secure, authority):
    cli = ["redis-cli", "-p", str(secure.port), "--tls", "--cacert", authority.ca]
    assert subprocess.run([*cli, "-x", "set", "large"], input=LARGE, capture_output=True).stdout == b"OK\n"
    with redis.Redis(HOST, secure.port, ssl=True, ssl_ca_certs=authority.ca) as client:
        assert client.get("large") == LARGE
        pipeline = client.pipeline(transaction=False)
        for _ in range(3000):
            pipeline.incr("count")
        assert pipeline.execute() == list(range(1, 3001))
    for version in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
        context = authority.context()
        context.minimum_version = context.maximum_version = version
        with Client(secure.port, tls=context) as client:
            assert client.call("GET", "large") == LARGE
    old = subprocess.run(["openssl", "s_client", "-connect", f"{HOST}:{secure.port}", "-tls1_1", "-cipher",
                          "ALL:@SECLEVEL=0"], stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert "alert protocol version" in old.stderr


def test_a_client_that_reads_late_gets_every_reply_in_order(secure, authority):
    context = authority.context()
    with Client(secure.port, tls=context) as slow, Client(secure.port, tls=context) as other:
        assert other.call("SET", "late", LARGE) == "OK"
        requests = (encode("GET", "late") + encode("ECHO", LARGE[:200_000 + n]) for n in range(14))
        slow.send_raw(b"".join(requests))
        assert other.call("PING") == "PONG"
        for n in range(14):
            assert slow.read() == LARGE and slow.read() == LARGE[:200_000 + n]


def test_blocked_and_subscribed_clients_are_woken_and_their_end_is_noticed(secure, authority):
    context = authority.context()
    with Client(secure.port, tls=context) as other:
        def wait_blocked(count):
            wait_until(lambda: b"blocked_clients:%d\r" % count in other.call("INFO"), f"{count} are blocked")

        with Client(secure.port, tls=context) as waiter, Client(secure.port, tls=context) as listener:
            assert listener.call("SUBSCRIBE", "news") == [b"subscribe", b"news", 1]
            waiter.send("BLPOP", "jobs", 0)
            wait_blocked(1)
            assert other.pipeline([("RPUSH", "jobs", "a"), ("PUBLISH", "news", LARGE[:700_000])]) == [1, 1]
            assert waiter.read() == [b"jobs", b"a"]
            assert listener.read() == [b"message", b"news", LARGE[:700_000]]
            waiter.send("BLPOP", "jobs", 0)
            wait_blocked(1)
        wait_blocked(0)


@pytest.mark.parametrize("notifies", [False, True])
def test_commands_sent_with_the_handshake_and_a_half_close_are_all_answered(secure, authority, notifies):
    for value in (b"short", LARGE):
        wire = Wire(secure.port, authority.context())
        wire.shake()
        wire.tls.write(encode("SET", "half", value) + encode("GET", "half"))
        if notifies:
            with suppress(ssl.SSLWantReadError):
                wire.tls.unwrap()
        wire.flush()
        if not notifies:
            wire.socket.shutdown(socket.SHUT_WR)
        assert wire.read_to_the_end() == b"+OK\r\n$%d\r\n%s\r\n" % (len(value), value)


def test_a_damaged_record_ends_its_connection_and_runs_nothing(secure, authority):
    wire = Wire(secure.port, authority.context())
    wire.shake()
    wire.tls.write(encode("SET", "damaged", 1))
    records = bytearray(wire.outgoing.read())
    records[-1] ^= 1
    wire.socket.sendall(records)
    with pytest.raises(ssl.SSLError, match="bad record mac"):
        wire.read_to_the_end()
    with Client(secure.port, tls=authority.context()) as client:
        assert client.call("GET", "damaged") is None


def test_each_side_says_when_the_other_differs_about_tls(secure, node):
    with Client(secure.port) as client:
        reply = client.call("PING")
        assert isinstance(reply, Error) and "needs TLS" in reply.text
    assert "it wants TLS" in failure("status", "--port", secure.port)
    assert "needs TLS" in failure("load", "--workload", "set", "--clients", 1, "--port", secure.port)
    assert "does not speak TLS" in failure("status", "--port", node.port, "--tls-local")
    assert "does not speak TLS" in failure("load", "--workload", "set", "--port", node.port, "--tls-local")
    node.signal(signal.SIGHUP)
    node.wait_for_log("nothing to reload")


def test_subcommands_check_the_chain_and_the_host(site, secure, authority):
    stranger = Authority(site.directory / "stranger")
    named = start(site, authority.issue("named", "DNS:localhost"))
    for words in (["status"], ["load", "--workload", "set", "--clients", 1, "--keys", 1, "--preload-only"]):
        trusting = [*words, "--tls-ca", authority.ca]
        assert "not from a trusted" in failure(*words, "--port", secure.port, "--tls-ca", stranger.ca)
        assert 'not for "localhost"' in failure(*trusting, "--port", secure.port, "--host", "localhost")
        assert f'not for "{HOST}"' in failure(*trusting, "--port", named.port)
        succeed(*trusting, "--port", named.port, "--host", "localhost")
    assert "with --tls-ca" in failure("status", "--port", secure.port, "--tls")
    succeed("status", "--port", secure.port, env={"REDOUBT_TLS": "yes", "SSL_CERT_FILE": str(authority.ca)})
    assert "not from a trusted" in failure("status", "--port", named.port, "--host", "localhost",
                                           "--tls-local")
    assert 'CA file "missing": No such file' in failure("status", "--port", named.port, "--tls-ca", "missing")


def test_bad_files_are_named_with_their_fault(site, authority, identity):
    def write(name, content):
        (site.directory / name).write_bytes(content)
        return site.directory / name

    cert, key = identity.cert, identity.key
    expired, weak = authority.issue("expired", days=-1), authority.issue("weak", key="rsa:1024")
    locked = site.directory / "locked"
    openssl("pkey", "-in", key, "-aes128", "-passout", "pass:word", "-out", locked)
    serve = ["serve", "--dir", site.directory / "data", "--port", site.ports()]
    for pair, culprit, cause in [
        ((site.directory / "missing", key), 0, "No such file"),
        ((cert, site.directory), 1, "Is a directory"),
        ((key, cert), 0, "no certificate in PEM"),
        ((cert, cert), 1, "no intact private key"),
        ((write("cut", cert.read_bytes()[:-100]), key), 0, "certificate 2 in it is damaged"),
        ((cert, expired.key), 1, "does not belong to the certificate"),
        ((cert, weak.key), 1, "does not belong to the certificate"),
        ((cert, locked), 1, "is encrypted"),
        ((expired.cert, expired.key), 0, "expired on 2"),
        ((weak.cert, weak.key), 0, "too small"),
    ]:
        message = failure(*serve, *Identity(*pair).options)
        assert f'"{pair[culprit]}"' in message and cause in message
    assert "--tls-key" in failure(*serve, "--tls-cert", cert, status=2)


@pytest.mark.parametrize("line_end", [b"\r", b"\r\n"])
def test_files_may_have_any_line_ends(site, authority, line_end):
    identity = authority.issue(f"ends-{len(line_end)}")
    for path in map(Path, identity.options[1::2]):
        path.write_bytes(path.read_bytes().replace(b"\n", line_end))
    with Client(start(site, identity).port, tls=authority.context()) as client:
        assert client.call("PING") == "PONG"


def test_sighup_takes_a_good_certificate_and_keeps_the_old_for_a_bad_one(site, authority):
    first, second = authority.issue("first", days=5), authority.issue("second", days=20)
    http_port = site.ports()
    node = start(site, first, serve_options=["--http-port", http_port])

    def presented():
        with Client(node.port, tls=authority.context()) as client:
            certificate = client.socket.getpeercert()
        with urllib.request.urlopen(f"http://{HOST}:{http_port}/metrics", timeout=PATIENCE_SECONDS) as page:
            expiry = ssl.cert_time_to_seconds(certificate["notAfter"])
            assert b"\nredoubt_tls_expiry_timestamp_seconds %d\n" % expiry in page.read()
        return certificate["subject"][0][0][1]

    with Client(node.port, tls=authority.context()) as earlier:
        # As if each certificate had been saved on Windows before they were joined.
        marked = second.cert.read_text().replace("-----BEGIN", "\ufeff-----BEGIN")
        first.cert.write_text(marked, newline="\r\n")
        node.signal(signal.SIGHUP)
        node.wait_for_log("The old certificate stays")
        assert presented() == "first"
        first.key.write_text(second.key.read_text(), encoding="utf-16")
        node.signal(signal.SIGHUP)
        node.wait_for_log("reloaded: ")
        assert presented() == "second"
        assert earlier.call("PING") == "PONG"


def test_stalled_handshakes_are_bounded_and_make_way(site, authority, identity):
    places = 64
    node = start(site, identity, wrapper=["prlimit", f"--nofile={4 * places}"])
    with ExitStack() as stack:
        stalled = [stack.enter_context(socket.create_connection((HOST, node.port), PATIENCE_SECONDS))
                   for _ in range(places + 20)]
        for each in stalled[::2]:
            each.sendall(b"\x16\x03")
        client = stack.enter_context(Client(node.port, tls=authority.context()))
        assert b"connected_clients:1\r" in client.call("INFO")
        assert "stalled while too many others waited" in node.log()
        assert stalled[0].recv(1) == b""
        node.stop()


def test_handshakes_are_computed_off_the_loop_and_not_for_clients_that_have_left(site, authority):
    node = start(site, authority.issue("costly", key="rsa:2048"))
    wire = Wire(node.port, authority.context())
    with wire.socket, suppress(ssl.SSLWantReadError):
        wire.tls.do_handshake()
    hello = wire.outgoing.read()

    def handshake_ticks():
        return sum(sum(map(int, thread.joinpath("stat").read_text().split()[13:15]))
                   for thread in Path(f"/proc/{node.pid}/task").iterdir()
                   if thread.joinpath("comm").read_text() == "tls\n")

    def knock(leaves):
        """Returns how many of a backlog of clients are answered."""
        with ExitStack() as stack:
            node.signal(signal.SIGSTOP)
            wait_until(lambda: Path(f"/proc/{node.pid}/stat").read_text().split()[2] == "T", "it is paused")
            sockets = [stack.enter_context(socket.create_connection((HOST, node.port), PATIENCE_SECONDS))
                       for _ in range(200)]
            for each in sockets:
                each.sendall(hello)
                if leaves:
                    each.shutdown(socket.SHUT_WR)
            node.signal(signal.SIGCONT)
            return sum(each.recv(1) == b"\x16" for each in sockets)

    before = handshake_ticks()
    assert knock(leaves=False) == 200
    assert handshake_ticks() > before
    assert knock(leaves=True) == 0


def test_the_load_generator_makes_its_handshakes_a_few_at_a_time(site):
    with socket.create_server((HOST, site.ports()), backlog=1000) as silent, ExitStack() as stack:
        message = failure("load", "--workload", "set", "--clients", 900, "--timeout", 1, "--tls-local",
                          "--port", silent.getsockname()[1])
        assert "no answer in time" in message
        silent.setblocking(False)
        dials = 0
        with suppress(BlockingIOError):
            while stack.enter_context(silent.accept()[0]):
                dials += 1
        assert 0 < dials < 450


def test_every_subcommand_works_with_tls_and_a_password(site, authority, identity):
    password = site.directory / "password"
    password.write_text("sesame\n")
    port, source_port = site.ports(3), site.ports()
    local = Server("local", [BINARY, "local", "--dir", site.directory / "data", "--port", port,
                             "--password-file", password, *identity.options], site.directory / "log", port)
    site.adopt(local)
    local.start()
    source = site.redis("--tls-port", source_port, "--tls-cert-file", identity.cert, "--tls-key-file",
                        identity.key, "--tls-auth-clients", "no")
    assert source.call("SET", "large", LARGE) == "OK"
    local.wait_for_log("The cluster is healthy.")
    access = ["--tls-ca", authority.ca, "--password-file", password]
    store = ["--port", port, *access]

    assert "use rediss://" in failure("import", *store, "--from", f"redis://{HOST}:{source_port}")
    assert "--from-tls-ca" in failure("import", *store, "--from", f"rediss://{HOST}:{source_port}")
    succeed("import", *store, "--from", f"rediss://{HOST}:{source_port}", "--from-tls-ca", authority.ca)
    succeed("load", *store, "--workload", "set", "--keys", 8, "--value-size", 600_000, "--clients", 2,
            "--preload-only")
    succeed("backup", *store, "--to", site.directory / "backup")
    succeed("remove", *store, "--force", "n3")
    assert len(json.loads(succeed("status", *store, "--json"))["nodes"]) == 2
    fresh = start(site, identity, "--password-file", password)
    succeed("restore", "--port", fresh.port, *access, "--from", site.directory / "backup")
    with Client(fresh.port, tls=authority.context()) as client:
        assert client.pipeline([("AUTH", "sesame"), ("DBSIZE",), ("GET", "large")]) == ["OK", 9, LARGE]
