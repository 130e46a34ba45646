"""`redoubt backup`, `restore` and `import`, on real processes."""

import shutil
import signal
import socket
import stat
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from harness.contents import assert_holds, collections, contents_of, run_all, sample, FAR_DEADLINE_MS
from harness.data import FULL_SIZE, flip_bit
from harness.ports import HOST
from harness.process import BINARY, redoubt
from harness.resp import Client, Error
from harness.waiting import wait_until

LARGE = [*collections("large", 700, padding=1500), ["SET", "large:string", b"0123456789" * 90_000],
         *(["PEXPIREAT", f"large:{kind}", FAR_DEADLINE_MS] for kind in ("string", "list", "stream"))]


@pytest.fixture(scope="module")
def saved(module_site):
    """A cluster in which no node has every segment, a backup of it, and its contents."""
    cluster = module_site.cluster(4, "--segments", 8)
    run_all(cluster[0], sample("imaged") + LARGE)
    assert cluster[0].call("REDOUBT", "CHECKPOINT") == "OK"
    run_all(cluster[1], sample("logged"))
    file = module_site.directory / "saved.backup"
    redoubt("backup", "--port", cluster[3].port, "--to", file).check_returncode()
    return cluster, file, contents_of(cluster[0])


@pytest.fixture(scope="module")
def shared_store(module_site):
    return module_site.node("--segments", 3)


@pytest.fixture
def store(shared_store):
    """An empty one-node store."""
    assert shared_store.client().call_patiently("FLUSHALL") == "OK"
    return shared_store


@contextmanager
def relay(port, after_bytes, action):
    """A port that leads to `port`. Once the client has sent so much, action() says whether it may go on."""
    def pump(source, sink, limit):
        with suppress(OSError):
            while data := source.recv(65536):
                if limit is not None and (limit := limit - len(data)) < 0:
                    limit = None
                    if not action():
                        break
                sink.sendall(data)
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def serve():
        with listener.accept()[0] as near, socket.create_connection((HOST, port)) as far:
            back = threading.Thread(target=pump, args=(far, near, None))
            back.start()
            pump(near, far, after_bytes)
            back.join()

    with socket.create_server((HOST, 0)) as listener:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield listener.getsockname()[1]
        thread.join()


def test_a_backup_is_private_and_fills_a_store_of_another_size_but_only_an_empty_one(saved, store):
    _, file, expected = saved
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    run_all(store, [["SELECT", 9], ["SET", "mine", 1]])
    refused = redoubt("restore", "--port", store.port, "--from", file)
    assert refused.returncode == 1 and "holds 1 key" in refused.stderr
    assert_holds(store, {(9, b"mine"): ("string", -1, b"1")})
    store.call("FLUSHALL")
    result = redoubt("restore", "--port", store.port, "--from", file)
    assert result.returncode == 0 and f"Restored {len(expected)} keys" in result.stdout
    assert_holds(store, expected)


def test_a_key_that_arrives_after_the_first_count_is_kept_and_stops_the_restore(saved, store):
    def write_a_key():
        return store.call("SET", "mine", 1) == "OK"

    with relay(store.port, 400, write_a_key) as port:  # Database 0 has been counted by then.
        result = redoubt("restore", "--port", port, "--from", saved[1])
    assert result.returncode == 1 and "holds 1 key" in result.stderr
    assert_holds(store, {(0, b"mine"): ("string", -1, b"1")})


def test_a_damaged_file_is_refused_before_anything_changes(site, saved, store):
    whole = saved[1].read_bytes()
    ends = [0]
    while ends[-1] < len(whole):
        ends.append(ends[-1] + 14 + int.from_bytes(whole[ends[-1] + 8:ends[-1] + 12], "little"))
    file = site.directory / "damaged"
    state = store.call("REDOUBT", "RESTORE-STATE")

    def assert_refused(why):
        result = redoubt("restore", "--port", store.port, "--from", file)
        assert result.returncode == 1 and why in result.stderr

    for content, why in [(b"", "not a Redoubt backup"), (b"REDIS0010", "redoubt import"),
                         (whole[:-1], "cut short"),
                         (whole[:ends[-2]], "cut short"), (whole + b"\0", "bytes follow"),
                         (whole[:ends[1]] + whole[ends[2]:], "frames are missing")]:
        file.write_bytes(content)
        assert_refused(why)
    for offset in (3, ends[1] + 10, len(whole) // 2, len(whole) - 1):
        file.write_bytes(whole)
        flip_bit(file, offset)
        assert_refused("is damaged at offset")
    assert store.call("REDOUBT", "RESTORE-STATE") == state
    assert_holds(store, {})


def test_an_interrupted_restore_keeps_clients_out_until_it_is_finished_or_abandoned(site, saved, store):
    _, file, expected = saved
    other = site.directory / "other.backup"
    redoubt("backup", "--port", store.port, "--to", other).check_returncode()

    def interrupt():
        with relay(store.port, 3_000_000, lambda: False) as port:
            result = redoubt("restore", "--port", port, "--from", file)
        assert result.returncode == 1 and "Run the same command again" in result.stderr

    interrupt()
    store.restart()
    for command in (["GET", "a"], ["SET", "a", 1], ["DBSIZE"], ["FLUSHALL"]):
        reply = store.call(*command)
        assert isinstance(reply, Error) and "restore into this store is unfinished" in reply.text
    assert store.status()["restoring"] and not store.status()["healthy"]
    assert "A restore is unfinished" in redoubt("status", "--port", store.port).stdout
    kept = other.read_bytes()
    assert "is unfinished" in redoubt("backup", "--port", store.port, "--to", other).stderr
    assert other.read_bytes() == kept and not list(site.directory.glob("*.partial"))
    assert "another backup" in redoubt("restore", "--port", store.port, "--from", other).stderr
    redoubt("restore", "--port", store.port, "--abandon").check_returncode()
    assert_holds(store, {})

    interrupt()
    redoubt("restore", "--port", store.port, "--from", file).check_returncode()
    assert "Nothing was changed" in redoubt("restore", "--port", store.port, "--abandon").stdout
    assert_holds(store, expected)


def backup_of(site, node):
    file = site.directory / "own.backup"
    redoubt("backup", "--port", node.port, "--to", file).check_returncode()
    return file


def test_a_store_with_the_least_memory_restores_its_own_backup(site):
    node = site.node("--max-memory", "1mb", "--segments", 32)
    run_all(node, [["SET", f"key{n}", bytes([n]) * 10_000] for n in range(200)] +
            [["SET", "long", bytes(200_000)]] + collections("large", 20, padding=1500))
    expected, file = contents_of(node), backup_of(site, node)
    assert node.call("FLUSHALL") == "OK"
    result = redoubt("restore", "--port", node.port, "--from", file)
    assert result.returncode == 0, result.stderr
    assert_holds(node, expected)


def test_a_restore_names_the_key_that_does_not_fit_and_finishes_under_a_higher_limit(site, store):
    run_all(store, [["SELECT", 2], ["SET", "wide\n", bytes(900_000)]])
    file, node = backup_of(site, store), site.node("--max-memory", "1mb", "--segments", 2)
    result = redoubt("restore", "--port", node.port, "--from", file)
    assert result.returncode == 1 and 'key "wide?" in database 2 does not fit' in result.stderr
    assert "a higher --max-memory" in result.stderr
    node.set_option("--max-memory", "2mb")  # The key has more than a quarter of that.
    node.restart()
    redoubt("restore", "--port", node.port, "--from", file).check_returncode()
    assert_holds(node, contents_of(store))


@pytest.mark.skipif(not FULL_SIZE, reason="set REDOUBT_TEST_FULL_SIZE to restore the largest items")
@pytest.mark.parametrize("kind", ["hash", "list"])
def test_the_largest_items_under_the_longest_name_are_restored(site, kind):
    node = site.node("--segments", 1)
    if kind == "hash":
        name, items = b"n" * (64 << 20), [b"a" * ((64 << 20) - 200), b"b" * (64 << 20)]
        adding = [["HSET", "k", "first", 1], ["HSET", "k", *items], ["RENAME", "k", name]]
    else:
        name, items = b"n" * (45 << 20), [b"a" * (44 << 20), b"b" * (44 << 20)]
        adding = [["RPUSH", name, item] for item in items]
    for command in [["SET", "other", bytes(500_000)], *adding, ["PEXPIREAT", name, FAR_DEADLINE_MS]]:
        run_all(node, [command])
    file = backup_of(site, node)
    node.kill()
    node = site.node("--segments", 1)
    result = redoubt("restore", "--port", node.port, "--from", file)
    assert result.returncode == 0, result.stderr
    found = node.call("HGETALL", name)[2:] if kind == "hash" else node.call("LRANGE", name, 0, -1)
    intact = found == items  # Or pytest would print them.
    assert intact and node.call("PEXPIRETIME", name) == FAR_DEADLINE_MS


@pytest.mark.skipif(not FULL_SIZE, reason="set REDOUBT_TEST_FULL_SIZE to outwait a restore's patience")
def test_the_time_that_a_restore_spends_on_repeating_a_key_is_no_outage(site, store):
    run_all(store, [["SET", "long", bytes(2_500_000)]])
    expected, file = contents_of(store), backup_of(site, store)
    assert store.call("FLUSHALL") == "OK"

    def serve():
        loads = 0
        with listener.accept()[0] as near, near.makefile("rb") as requests, \
                socket.create_connection((HOST, store.port)) as far:
            while head := requests.readline():
                request = head
                for _ in range(int(head[1:])):
                    length = requests.readline()
                    request += length + requests.read(int(length[1:]) + 2)
                if b"RESTORE-LOAD" in request[:50]:
                    loads += 1
                    if loads in (2, 4):
                        near.sendall(b"-ERR unavailable: for a moment\r\n")
                        continue
                    time.sleep(16 if loads == 3 else 0)
                far.sendall(request)
                near.sendall(far.recv(65536))

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        result = redoubt("restore", "--port", listener.getsockname()[1], "--from", file)
    assert result.returncode == 0, result.stderr
    assert_holds(store, expected)


def test_a_backup_replaces_no_other_kind_of_file(site, store):
    file = site.directory / "notes"
    file.write_text("Not a backup, and dear to somebody.")
    result = redoubt("backup", "--port", store.port, "--to", file)
    assert result.returncode == 1 and "is not a backup" in result.stderr
    assert file.read_text().startswith("Not a backup")
    link = site.directory / "stdout"
    link.symlink_to(file)
    file.write_text("")
    assert "is a symbolic link" in redoubt("backup", "--port", store.port, "--to", link).stderr
    assert link.is_symlink()
    assert "standard output" in redoubt("backup", "--port", store.port, "--to", "-").stderr


def test_a_backup_that_is_stopped_or_finds_no_space_leaves_the_earlier_one_and_nothing_else(site, saved):
    home = site.directory / "backups"
    home.mkdir()
    file = shutil.copy(saved[1], home)
    command = [BINARY, "backup", "--to", file, "--port"]
    cramped = subprocess.run(["prlimit", "--fsize=100000", *command, str(saved[0][0].port)],
                             capture_output=True, text=True)
    assert cramped.returncode == 1 and "cannot write" in cramped.stderr
    assert len(list(home.iterdir())) == 1

    with socket.create_server((HOST, 0)) as silent:
        port = silent.getsockname()[1]
        with subprocess.Popen([*command, str(port)]) as waiting, silent.accept()[0]:
            assert "another backup is writing" in redoubt("backup", "--to", file, "--port", port).stderr
            waiting.terminate()
            assert waiting.wait() == -signal.SIGTERM
    assert [path.read_bytes() for path in home.iterdir()] == [saved[1].read_bytes()]


def test_a_restore_outlasts_a_node_and_a_salvage_says_what_it_lacks(site, saved, store):
    cluster, file, expected = saved
    victim, front = cluster[0], cluster[1]
    assert front.call("FLUSHALL") == "OK"

    def kill():
        victim.kill()
        return True

    with relay(front.port, 3_000_000, kill) as port:
        redoubt("restore", "--port", port, "--from", file).check_returncode()
    assert_holds(front, expected)
    assert front.call("REDOUBT", "CHECKPOINT") == "OK"
    with Client(front.port) as client:
        segment_of = {key: client.call("REDOUBT", "LOCATE", key[1])[0] for key in expected}
    segments = front.status()["segments"]
    absent = [segment["id"] for segment in segments if front.name not in segment["replicas"]]
    damaged = next(segment["id"] for segment in segments if segment["owner"] == front.name)
    salvaged = site.directory / "salvaged"
    assert redoubt("backup", "--dir", front.directory, "--to", salvaged).returncode == 1  # It still runs.
    for node in cluster.nodes[1:]:
        node.kill()

    for image in front.directory.glob(f"segment-{damaged:04}-*.image"):
        flip_bit(image, image.stat().st_size // 2)
    saving = redoubt("backup", "--dir", front.directory, "--to", salvaged)
    restoring = redoubt("restore", "--port", store.port, "--from", salvaged)
    for result in (saving, restoring):
        assert result.returncode == 0, result.stderr
        assert f"no copy here (2 of 8): {absent[0]}, {absent[1]}." in result.stderr
        assert f"unreadable (1 of 8): {damaged}." in result.stderr and "MAY BE SPLIT" in result.stderr
    lost = [damaged, *absent]
    assert_holds(store, {key: value for key, value in expected.items() if segment_of[key] not in lost})

    # The victim's directory is from the middle of the restore, and must not be preferred to any other.
    others = ",".join(str(node.directory) for node in cluster.nodes[1:])
    saving = redoubt("backup", "--dir", victim.directory, "--more-dirs", others, "--to", salvaged)
    assert "no transaction is split" in saving.stderr and "MISSING" not in saving.stderr
    assert store.call("FLUSHALL") == "OK"
    redoubt("restore", "--port", store.port, "--from", salvaged).check_returncode()
    assert_holds(store, expected)
    stranger = site.node("--segments", 8)
    stranger.kill()
    for other, why in [(stranger, "another store"), (front, "the same node")]:
        refused = redoubt("backup", "--dir", front.directory, "--more-dirs", other.directory, "--to", file)
        assert refused.returncode == 1 and why in refused.stderr


@pytest.mark.parametrize("checkpoints", [False, True], ids=["the log", "a later image"])
def test_a_salvage_reads_a_journal_up_to_its_damage(site, store, checkpoints):
    node = site.node("--segments", 1)
    run_all(node, [["SET", "imaged", 1], ["REDOUBT", "CHECKPOINT"], ["SET", "logged", 1]])
    [image] = node.directory.glob("*.image")
    run_all(node, [["SET", "spoilt", "on the disk"]])
    if checkpoints:
        run_all(node, [["REDOUBT", "CHECKPOINT"]])
        wait_until(lambda: not image.exists(), "the older image is deleted")
    node.stop()
    journal = node.directory / "journal-0"
    flip_bit(journal, journal.read_bytes().index(b"on the disk"))
    file = site.directory / "salvaged"
    saving = redoubt("backup", "--dir", node.directory, "--to", file)
    assert saving.returncode == 0 and "journal was read only up to its damage" in saving.stderr
    assert ("MAY BE SPLIT" in saving.stderr) == checkpoints
    redoubt("restore", "--port", store.port, "--from", file).check_returncode()
    assert sorted(store.call("KEYS", "*")) == [b"imaged", b"logged", b"spoilt"][:2 + checkpoints]


@pytest.mark.parametrize("missing", [[], ["MEMORY", "PEXPIRETIME"]], ids=["redis 7", "fewer commands"])
def test_an_import_copies_every_type_and_database_and_can_be_repeated(site, store, missing):
    source = site.redis(*(word for name in missing for word in ("--rename-command", name, f"HIDDEN-{name}")))
    commands = sample("key") + LARGE + [["SET", f"many:{n}", n] for n in range(0 if missing else 2500)]
    run_all(store, commands)
    expected = contents_of(store)
    run_all(source, commands)
    run_all(store, [["FLUSHALL"], ["SET", "large:list", "in the way"], ["RPUSH", "key0:list", "in the way"]])
    result = redoubt("import", "--port", store.port, "--from", f"redis://{HOST}:{source.port}")
    assert result.returncode == 0 and "not a snapshot" in result.stdout, result.stderr
    if missing:  # Deadlines then go by the time that is left, and shift by the time that a reply takes.
        for (db, key), (_, deadline, _) in contents_of(store).items():
            assert 0 <= deadline - expected[db, key][1] + 1000 < 60_000
            expected[db, key] = (expected[db, key][0], deadline, expected[db, key][2])
    assert_holds(store, expected)


def test_an_import_names_what_it_leaves_and_never_the_password(site, store):
    source = site.redis("--databases", 20)
    library = "#!lua name=shop\nredis.register_function('f', function() return 1 end)"
    run_all(source, [["XGROUP", "CREATE", "jobs", "workers", 0, "MKSTREAM"], ["FUNCTION", "LOAD", library],
                     ["SETRANGE", b"huge\n\xff", 64 << 20, "x"], ["SET", "plain", 1],
                     ["SELECT", 17], ["SET", "far", 1],
                     ["ACL", "SETUSER", "mover", "on", ">hunter@2/%", "~*", "+@read", "+@connection", "+info",
                      "+function|list"],
                     ["ACL", "SETUSER", "default", "resetpass", ">hunter"]])
    place = f"{HOST}:{source.port}"
    result = redoubt("import", "--port", store.port, "--from", f"redis://mover:hunter@2/%25@{place}")
    assert result.returncode == 1 and "4 things were not copied" in result.stderr
    for name in ('"jobs" in database 0: its 1 consumer group', '"shop"', r'"huge\x0a\xff"', "database 17"):
        assert name in result.stderr
    assert sorted(store.call("KEYS", "*")) == [b"jobs", b"plain"]

    for words, status, why in [([f"--from=redis://:hunter3@{place}"], 1, "refused the password"),
                               ([f"--from=redis://{place}"], 1, "asks for a password"),
                               ([f"redis://:hunter@{place}"], 2, "belongs to no option"),
                               (["--from=redis://:hunter"], 2, "must look like"),
                               ([f"--from=redis://:hunter@{HOST}:{store.port}"], 1, ""),
                               ([f"--from=redis://{HOST}:{store.port}"], 1, "it is a Redoubt node")]:
        failed = redoubt("import", "--port", store.port, *words)
        assert failed.returncode == status and why in failed.stderr
        assert "hunter" not in failed.stdout + failed.stderr + result.stdout + result.stderr


def test_an_import_leaves_out_whole_keys_that_the_memory_limit_refuses(site):
    source, node = site.redis(), site.node("--max-memory", "4mb", "--segments", 1)
    fitting = {f"fits{n}".encode(): bytes([n]) * (100_000 if n < 12 else 10) for n in range(40)}
    run_all(source, [["SET", *pair] for pair in fitting.items()] + [["SET", "string", bytes(1_500_000)]] +
            [["RPUSH", f"list{n % 3}", bytes(100_000)] for n in range(45)] + [["EXPIRE", "list0", 1000]])
    result = redoubt("import", "--port", node.port, "--from", f"redis://{HOST}:{source.port}")
    assert result.returncode == 1 and "4 things were not copied" in result.stderr
    for name in ("string", "list0", "list1", "list2"):
        assert f'Not copied: key "{name}" in database 0: the store has no room for it: OOM' in result.stderr
    assert_holds(node, {(0, key): ("string", -1, value) for key, value in fitting.items()})


def test_an_import_refuses_a_replica_that_has_no_data_yet(site, store):
    with socket.create_server((HOST, 0)) as silent_master:
        source = site.redis("--replicaof", HOST, silent_master.getsockname()[1])
        result = redoubt("import", "--port", store.port, "--from", f"redis://{HOST}:{source.port}")
    assert result.returncode == 1 and "has not yet got its master's data" in result.stderr
