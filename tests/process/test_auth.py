"""Passwords: AUTH against a real Redis's, password files, and the subcommands that need one."""

import pytest
import redis

from harness.nodes import Server
from harness.ports import HOST
from harness.process import BINARY, redoubt
from harness.resp import Error

PASSWORD = "sésame ouvre-toi"
NOAUTH = Error("NOAUTH Authentication required.")


def save(site, content=PASSWORD.encode() + b"\n", name="password"):
    path = site.directory / name
    path.write_bytes(content)
    return path


def start_locked(site, *options):
    node = site.node("--password-file", save(site), *options, start=False)
    node.start()
    return node


@pytest.fixture(scope="module")
def locked(module_site):
    node = start_locked(module_site)
    status = redoubt("status", "--port", node.port, "--password-file", save(module_site), "--wait", 50)
    status.check_returncode()
    return node


@pytest.fixture(scope="module")
def locked_redis(module_site):
    return module_site.redis("--requirepass", PASSWORD)


CONVERSATIONS = {
    "no password": [["PING"], ["GET", "k"], ["SET", "k", 1], ["MULTI"], ["EXEC"], ["CLIENT", "LIST"]],
    "bad requests": [["NOSUCH", "x"], ["GET"], ["AUTH"], ["AUTH", "a", "b", "c"], ["HELLO", 4]],
    "wrong": [["AUTH", ""], ["AUTH", PASSWORD[:-1]], ["AUTH", PASSWORD + "\0"],
              ["AUTH", "me", PASSWORD], ["PING"]],
    "right": [["AUTH", PASSWORD], ["SET", "big", "x" * 100_000], ["DEL", "big", *range(20)]],
    "with the user": [["AUTH", "default", PASSWORD], ["PING"]],
    "wrong after right": [["AUTH", PASSWORD], ["AUTH", "no"], ["PING"]],
    "hello": [["HELLO"], ["HELLO", 3], ["HELLO", 3, "AUTH", "default", "no"], ["PING"]],
    "reset": [["RESET"], ["AUTH", PASSWORD], ["SET", "r", 1], ["RESET"], ["GET", "r"],
              ["AUTH", PASSWORD], ["GET", "r"]],
    "in multi": [["AUTH", PASSWORD], ["MULTI"], ["AUTH", "no"], ["EXEC"], ["PING"]],
    "quit": [["QUIT"]],
}


@pytest.mark.parametrize("commands", CONVERSATIONS.values(), ids=CONVERSATIONS)
def test_replies_are_those_of_a_redis_with_a_password(locked, locked_redis, commands):
    with locked_redis.client() as client:
        expected = [client.call(*command) for command in commands]
    assert locked.client().pipeline(commands) == expected


@pytest.mark.parametrize("start", [b"*11\r\n", b"*2\r\n$4\r\nAUTH\r\n$16385\r\n"])
def test_a_large_request_before_auth_is_refused_as_redis_does(locked, locked_redis, start):
    ours, theirs = locked.client(), locked_redis.client()
    ours.send_raw(start)
    theirs.send_raw(start)
    assert ours.read() == theirs.read()
    assert ours.is_closed()


def test_hello_authenticates_names_and_chooses_resp3_at_once(locked):
    client = locked.client()
    assert client.call("HELLO", 3, "AUTH", "default", PASSWORD, "SETNAME", "me")[b"proto"] == 3
    assert client.call("CLIENT", "GETNAME") == b"me"


def test_a_client_library_connects_with_the_password_only(locked):
    assert redis.Redis(HOST, locked.port, password=PASSWORD).ping()
    with pytest.raises(redis.AuthenticationError):
        redis.Redis(HOST, locked.port).ping()


def test_silent_connections_cannot_keep_a_client_with_the_password_out(site):
    node = start_locked(site, "--max-clients", 4)
    silent = [node.client() for _ in range(20)]
    assert node.call("AUTH", PASSWORD) == "OK"
    assert silent[0].is_closed()


def test_silent_connections_cannot_use_up_the_descriptors_either(site):
    node = site.node("--password-file", save(site), "--segments", 1, start=False)
    node.command[:0] = ["prlimit", "--nofile=256"]
    node.start()
    node.pause()  # So that they all arrive in one turn of its loop.
    for _ in range(300):
        node.client()
    last = node.client()
    node.resume()
    assert last.call("AUTH", PASSWORD) == "OK"


def test_a_wrong_password_is_logged_without_either_password(site):
    node = start_locked(site)
    node.call("AUTH", "my guess")
    node.wait_for_log("gave a wrong user or password")
    assert "my guess" not in node.log() and PASSWORD not in node.log()


@pytest.mark.parametrize("options", [(), ("--no-password",)])
def test_a_bind_beyond_loopback_with_a_password_serves_and_asks_for_it(site, options):
    assert start_locked(site, "--bind", "0.0.0.0", *options).call("PING") == NOAUTH


SAVED = {
    "bare": PASSWORD.encode(),
    "crlf": f"{PASSWORD}\r\n".encode(),
    "byte-order mark": f"{PASSWORD}\r\n".encode("utf-8-sig"),
    "utf-16": f"\ufeff{PASSWORD}\r\n".encode("utf-16-le"),
    "utf-16 big-endian": f"\ufeff{PASSWORD}".encode("utf-16-be"),
    "pasted": f"\n  {PASSWORD}\u00a0 \n\n".encode(),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_password_file_works_as_people_save_it(site, locked, content):
    result = redoubt("status", "--port", locked.port, env={"REDOUBT_PASSWORD_FILE": str(save(site, content))})
    assert result.returncode == 0, result.stderr


BROKEN = {
    "No such file": None,
    "it is empty": b"\xef\xbb\xbf \r\n",
    "more than one line": b"hunter2\nhunter3\n",
    "control character": "hunter2".encode("utf-16-le"),
    "not valid UTF-8": "hunter2é!".encode("latin-1"),
    "512 bytes at most": b"hunter2" * 74,
}


@pytest.mark.parametrize("cause", BROKEN)
def test_a_bad_password_file_stops_the_node_and_is_named_but_not_quoted(site, cause):
    path = site.directory / "absent" if BROKEN[cause] is None else save(site, BROKEN[cause])
    result = redoubt("serve", "--dir", site.directory / "data", "--port", site.ports(),
                     "--password-file", path)
    assert result.returncode == 1
    assert cause in result.stderr and str(path) in result.stderr and "hunter" not in result.stderr


def test_status_says_whether_the_password_is_missing_or_wrong(site, locked):
    missing = redoubt("status", "--port", locked.port)
    assert missing.returncode == 1 and "asks for a password. Give it with --password-file" in missing.stderr
    wrong = redoubt("status", "--port", locked.port, "--password-file", save(site, b"no"))
    assert wrong.returncode == 1 and "refused the password" in wrong.stderr


def test_status_with_a_password_also_reads_a_node_that_has_none(site, node):
    assert redoubt("status", "--port", node.port, "--password-file", save(site)).returncode == 0


def test_local_gives_its_password_to_every_node(site):
    port = site.ports(3)
    command = [BINARY, "local", "--dir", site.directory / "data", "--port", port,
               "--password-file", save(site)]
    local = Server("local", command, site.directory / "local.log", port)
    site.adopt(local)
    local.start()
    local.wait_for_log("The cluster is healthy.")
    for offset in range(3):
        assert "asks for a password" in redoubt("status", "--port", port + offset).stderr
