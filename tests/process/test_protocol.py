"""The wire protocol and the commands that touch no key, on a real node and beside a real Redis."""

import json
import socket
import subprocess
import time

import pytest
import redis

from harness.ports import HOST
from harness.resp import Client, Error, encode
from harness.waiting import PATIENCE_SECONDS, wait_until

MIB = 1 << 20


@pytest.fixture(scope="module")
def store(module_site):
    return module_site.node()


@pytest.fixture(scope="module")
def real_redis(module_site):
    return module_site.redis()


@pytest.fixture
def client(store):
    with Client(store.port) as connection:
        assert connection.call("FLUSHALL") == "OK"
        yield connection


def conversation(server, data):
    """All that the server answers to `data` and the end of input."""
    assert server.call("FLUSHALL") == "OK"
    with socket.create_connection((HOST, server.port), PATIENCE_SECONDS) as connection:
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        return b"".join(iter(lambda: connection.recv(MIB), b""))


def tool(name, server, *arguments, data=b""):
    return subprocess.run([name, "-h", HOST, "-p", str(server.port), *arguments], input=data,
                          capture_output=True, timeout=4 * PATIENCE_SECONDS, check=True)


def fields(text, separator, sign):
    return dict(part.split(sign, 1) for part in text.decode().split(separator) if sign in part)


@pytest.mark.parametrize("data", [
    b"\r\n\n*0\r\n*-5\r\nPING\r\n",
    b"set \"a b\" 'c\\'d'\nget \"a\\x20b\"\n  echo \t \"\\n\\q\"  \r\n",
    b"set a 1\nget \"a\nping\n",
    b"get 'a'b\n",
    b"*x\r\n",
    b"*3000000000\r\n",
    b"*1\r\n$-1\r\n",
    b"*1\r\n$600000000\r\n",
    b"set a 1\n*1\r\n:1\r\nget a\n",
    b"ping\n*2\r\n$3\r\nget\r\n$5\r\nab",
    b"nonesuch\nnonesuch a b\nnonesuch " + b"x" * 200 + b" y\n" + encode("a\r\nb", "c\nd") + encode(""),
    b"ping a\nping a b\necho\nget\nclient\nclient nonesuch\nclient id 1\nconfig get\n",
    b"set a 1\nselect 15\nget a\nselect 16\nselect -1\nselect x\nselect 0\nget a\n",
    b"set a 1\nquit\nget a\n",
    b"select 2\nset a 1\nclient setname x\nmulti\nreset\nget a\nclient getname\nexec\n",
    b"auth x\nauth default x\nauth other x\nauth a b c\n",
    b"hello 4\nhello x\nhello 3 auth other x\nhello 3 auth default\nhello 3 setname 'a b'\nget a\n",
    b"client getname\nclient setname a\nclient getname\nclient setname 'a b'\n"
    b"client setname ''\nclient getname\n",
    b"client list type x\nclient list type pubsub\nclient list id x\nclient list id 0\nclient list a b c\n",
    b"client kill nobody:1\nclient kill id 0\nclient kill id 999999\nclient kill id 1 x\n"
    b"client kill user x\nclient kill skipme x\nclient kill type replica\n",
    b"command getkeys mset a 1 b 2\ncommand getkeys set a 1\ncommand getkeys ping x\ncommand getkeys x y\n"
    b"command getkeys get a b\ncommand info nonesuch\ncommand docs nonesuch\ncommand list x\n"
    b"command list filterby pattern 'GETD*'\n",
    b"config get databases\nconfig get save\nconfig set save ''\nconfig get nonesuch\nconfig set nonesuch 1\n"
    b"config set list-max-ziplist-size 5\nconfig get list-max-listpack-size\nconfig resetstat\n",
    b"function flush\nfunction flush sync\nfunction flush x\nfunction list\n",
    b"role\nwait 0 0\nwait x 0\nwait 0 x\nwait 0 -1\ncluster slots\nreadonly\nasking\n",
], ids=lambda data: repr(data[:30]))
def test_the_replies_are_redis_s_byte_for_byte(store, real_redis, data):
    assert conversation(store, data) == conversation(real_redis, data)


def test_every_command_of_redis_is_offered_or_said_to_be_absent(client, real_redis):
    names = real_redis.call("COMMAND", "LIST")
    offered = set(client.call("COMMAND", "LIST"))
    for name in set(names) - offered:
        if not name.startswith(b"cluster|"):
            reply = client.call(*name.split(b"|"))
            assert "Redoubt does not offer" in reply.text, name


def test_arities_and_key_positions_are_redis_s(client, real_redis):
    names = client.call("COMMAND", "LIST")
    ours, theirs = (server.call("COMMAND", "INFO", *names) for server in (client, real_redis))
    for our, their in zip(ours, theirs):
        if their is not None:
            # Redis gives a shard channel the position of a key, for the routing of Redis Cluster.
            positions = [0, 0, 0] if "not_key" in str(their[8]) else their[3:6]
            assert our[:2] + our[3:6] == their[:2] + positions


@pytest.mark.parametrize("version", [2, 3])
def test_the_descriptions_of_all_commands_are_well_formed(client, version):
    client.call("HELLO", version)
    count = client.call("COMMAND", "COUNT")
    assert len(client.call("COMMAND")) == count
    assert len(client.call("COMMAND", "DOCS")) == (count if version == 3 else 2 * count)
    for parent in ("CLIENT", "COMMAND", "CONFIG", "FUNCTION", "REDOUBT"):
        assert f"{parent} HELP" in client.call(parent, "HELP")
    assert client.call("PING") == "PONG"


def test_a_list_of_too_many_names_is_refused(client):
    assert client.call("COMMAND", "DOCS", *["client"] * 2000).text.startswith("ERR too large")


def test_hello_switches_the_protocol_in_the_middle_of_a_pipeline(client):
    client.send_raw(b"get a\nhello 3 auth default x setname me\nget a\nhello 2\nget a\n")
    assert client.read_raw() == b"$-1\r\n"
    greeting = client.read()
    assert client.read_raw() == b"_\r\n"
    assert isinstance(client.read(), list)
    assert client.read_raw() == b"$-1\r\n"
    assert greeting == {b"server": b"redoubt", b"version": b"7.0.15", b"proto": 3, b"mode": b"standalone",
                        b"id": client.call("CLIENT", "ID"), b"role": b"master", b"modules": []}
    assert client.call("CLIENT", "GETNAME") == b"me"


def test_info_has_what_clients_read(client):
    client.pipeline([("SELECT", 9), ("SET", "a", 1), ("SET", "b", 1, "EX", 1000)])
    wait_until(lambda: b"db9:keys=2,expires=1,avg_ttl=0\r\n" in client.call("INFO", "keyspace"),
               "INFO counts the keys")
    expected = {"redis_version": "7.0.15", "loading": "0", "role": "master", "cluster_enabled": "0",
                "maxmemory_policy": "noeviction", "blocked_clients": "0", "node_name": "n1"}
    assert expected.items() <= fields(client.call("INFO"), "\r\n", ":").items()
    assert client.call("INFO", "CLUSTER", "nonesuch") == b"# Cluster\r\ncluster_enabled:0\r\n"


def test_time_is_the_wall_clock(client):
    before = time.time()
    seconds, microseconds = map(int, client.call("TIME"))
    assert before - 1 <= seconds + microseconds / 1e6 <= time.time() + 1


def test_client_list_shows_a_connection_and_client_kill_closes_it(store, client):
    other = store.client()
    other.pipeline([("CLIENT", "SETNAME", "worker"), ("CLIENT", "SETINFO", "LIB-NAME", "mine")])
    other.call("SELECT", 3)
    line = fields(client.call("CLIENT", "LIST", "ID", other.call("CLIENT", "ID")), " ", "=")
    assert (line["name"], line["db"], line["lib-name"]) == ("worker", "3", "mine")
    assert line["addr"] == "%s:%d" % other.socket.getsockname()
    assert client.call("CLIENT", "KILL", "ADDR", line["addr"]) == 1
    assert other.is_closed()


@pytest.mark.parametrize("name, value", [("appendonly", "no"), ("maxmemory", "1gb"), ("save", "60 1"),
                                         ("notify-keyspace-events", "KEA"), ("hll-sparse-max-bytes", "x")])
def test_a_setting_that_cannot_be_honoured_is_refused_with_all_beside_it(client, name, value):
    before = client.call("CONFIG", "GET", "*")
    assert name in client.call("CONFIG", "SET", "set-max-intset-entries", 7, name, value).text
    assert client.call("CONFIG", "GET", "*") == before


def test_locate_agrees_with_status_and_respects_hash_tags(client):
    segment, owner = client.call("REDOUBT", "LOCATE", "user")
    assert client.call("REDOUBT", "LOCATE", "{user}:1") == [segment, owner]
    assert json.loads(client.call("REDOUBT", "STATUS"))["segments"][segment]["owner"] == owner.decode()


def test_the_largest_value_makes_the_round_trip(client):
    value = bytes(range(256)) * (64 * MIB // 256)
    assert client.call("SET", "big", value) == "OK"
    assert (client.call("GET", "big") == value) is True


def test_a_client_that_sends_a_larger_value_gets_to_read_the_error(client):
    assert "64 MiB at most" in client.call("SET", "big", bytes(64 * MIB + 1)).text
    assert client.is_closed()


def test_an_inline_line_past_the_limit_is_refused(client):
    client.send_raw(b"echo " + b"x" * 70000)
    assert client.read() == Error("ERR Protocol error: too big inline request")
    assert client.is_closed()


def test_a_pipeline_far_larger_than_the_socket_buffers_may_be_sent_before_reading(client):
    value = b"v" * 100000
    client.call("SET", "a", value)
    assert all(reply == value for reply in client.pipeline([("GETSET", "a", value)] * 600))


def test_a_client_that_does_not_read_is_slowed_down_and_delays_nobody(store, client):
    client.call("SET", "a", bytes(MIB))
    deaf = store.client()
    deaf.send_raw((encode("INCR", "progress") + encode("GET", "a")) * 200)
    wait_until(lambda: int(client.call("GET", "progress") or 0) >= 30, "the node has made many replies")
    for _ in range(50):
        assert client.call("SET", "b", 1) == "OK"
    assert int(client.call("GET", "progress")) < 100
    assert [deaf.read() for _ in range(400)][::2] == list(range(1, 201))


def test_a_half_closed_client_gets_every_reply(store):
    assert conversation(store, b"incr a\n" * 20000) == b"".join(b":%d\r\n" % n for n in range(1, 20001))


def test_redis_cli_pipe_loads_keys(store, client):
    done = tool("redis-cli", store, "--pipe", data=b"".join(encode("SET", n, n) for n in range(20000)))
    assert b"errors: 0, replies: 20000" in done.stdout and not done.stderr
    assert client.call("DBSIZE") == 20000


@pytest.mark.parametrize("depth", ["1", "16"])
def test_redis_benchmark_runs_without_a_warning(store, depth):
    done = tool("redis-benchmark", store, "-t", "ping,set,get,incr,mset", "-n", "1600", "-r", "1000",
                "-P", depth, "-q")
    assert done.stdout.count(b"requests per second") == 6
    assert not done.stderr and b"WARN" not in done.stdout


def test_redis_py_connects_and_parses_our_replies(store, client):
    with redis.Redis(HOST, store.port, db=2, client_name="app") as library:
        assert library.pipeline().set("a", 1).incr("a").execute() == [True, 2]
        assert library.info()["redis_version"] == "7.0.15"
        assert library.command()["mset"]["step_count"] == 2
        assert library.client_info()["db"] == 2
        assert "app" in [entry["name"] for entry in library.client_list()]
