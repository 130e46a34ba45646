"""Scripts stay inside their sandbox and their limits, and the node goes on serving."""

import hashlib
import signal
import time

import pytest

from harness.resp import Error
from harness.waiting import wait_until

WRITE = ("redis.call('set', KEYS[1], 'written') redis.call('publish', 'news', 'early') "
         "redis.log(3, 'too early') ")
ENDLESS = [
    "while true do pcall(function() while true do end end) end",
    "xpcall(error, function() while true do end end)",
    "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
    "while true do redis.call('ping') end",
    "string.find(('a'):rep(200), ('a*'):rep(50) .. 'b')",
    "string.gsub(('a'):rep(1e6), '.-b', '')",
    "local a, b = ('1'):rep(4e6), ('1'):rep(4e6) .. '2' while true do local less = a < b end",
    "local t, s = {}, ('x'):rep(1e6) for i = 1, 1e5 do t[i] = s end while true do table.sort(t) end",
    "local text = '[' .. ('[],'):rep(1e5) .. '1]' while true do cjson.decode(text) end",
    "local t = {} for i = 1, 40 do t = {t, t, t, t, t, t} end while true do pcall(cjson.encode, t) end",
]
GREEDY = [
    "pcall(string.rep, 'x', 2^40)",
    "local s = ('x'):rep(2e7) pcall(function() while true do s = s .. s end end)",
    "local s = ('x'):rep(5e7) return {s, s, s, s, s, s}",
    "local s = ('x'):rep(5e7) return cmsgpack.pack(s, s, s, s, s, s)",
]


@pytest.fixture(scope="module")
def cluster(module_site):
    return module_site.cluster(3, "--script-timeout", 1)


@pytest.fixture(scope="module")
def patient(module_site):
    return module_site.node("--script-timeout", 600)


def test_endless_scripts_are_rolled_back_and_cost_no_lease(cluster):
    key = cluster.key_on(cluster[1])
    listener = cluster[2].client()
    listener.call("SUBSCRIBE", "news")
    clients = [cluster[0].client() for _ in ENDLESS]
    for number, (client, script) in enumerate(zip(clients, ENDLESS)):
        client.send("EVAL", WRITE + script, 1, f"{{{key}}}{number}")
    assert cluster[0].call("EVAL", "return 7", 0) == 7
    for client, script in zip(clients, ENDLESS):
        assert client.read() == Error("ERR rolled back: the script passed its time limit of 1000 ms"), script
    assert cluster[1].call("KEYS", f"{{{key}}}*") == []
    script = "redis.log(3, 'in\\ntime') return redis.call('publish', 'news', 'late')"
    assert cluster[0].call("EVAL", script, 0) == 1
    assert listener.read() == [b"message", b"news", b"late"]
    assert "a script says: in" in cluster[0].log() and "too early" not in cluster[0].log()
    assert not any("fenced" in node.log() for node in cluster)


def test_inside_begin_log_lines_leave_as_the_script_ends(patient):
    client = patient.client()
    client.call("BEGIN")
    client.call("EVAL", "redis.log(3, 'before the end')", 0)
    wait_until(lambda: "a script says: before the end" in patient.log(), "the line is logged")
    assert client.call("ROLLBACK") == "OK"


def test_greedy_scripts_are_rolled_back(patient):
    for script in GREEDY:
        assert patient.call("EVAL", WRITE + script, 1, "key") == Error(
            "ERR rolled back: the script passed its memory limit of 256 MiB"), script
    assert patient.call("EXISTS", "key") == 0


def test_one_slow_instruction_is_not_taken_for_a_wait(site):
    node = site.node("--script-timeout", 1)

    def reply_after_a_stall():
        client = node.client()
        client.send("EVAL", "while true do end", 0)
        time.sleep(0.1)
        node.signal(signal.SIGSTOP)
        time.sleep(2)
        node.signal(signal.SIGCONT)
        return client.read().text

    # Now and then the stop falls between two slices.
    assert any("time limit" in reply_after_a_stall() for _ in range(10))


def test_json_of_nearly_8_mib_is_encoded_however_the_node_is_held_up(patient):
    client = patient.client()
    client.send("EVAL", """local t, text = {}, ('x'):rep(75)
                           for i = 1, 1e5 do t[i] = {text} end
                           for i = 1, 8 do text = cjson.encode(t) end
                           return #text""", 0)
    for _ in range(8):
        time.sleep(0.03)
        patient.signal(signal.SIGSTOP)
        time.sleep(0.16)
        patient.signal(signal.SIGCONT)
    assert client.read() == 8000001


def test_garbage_is_collected_before_it_reaches_the_limit(patient):
    script = """local kept, text = {}, ('x'):rep(1e6)
                for i = 1, 2e5 do kept[i] = {i} end
                for i = 1, 400 do local garbage = text .. i end
                return #kept"""
    assert patient.call("EVAL", script, 0) == 200000


def test_the_time_has_microseconds_for_scripts_that_make_names_of_it(patient):
    assert any(int(patient.call("EVAL", "return redis.call('time')[2]", 0)) % 1000 for _ in range(20))


def test_a_script_ends_when_it_is_killed(patient):
    client = patient.client()
    client.send("EVAL", WRITE + "while true do end", 1, "key")
    wait_until(lambda: patient.call("SCRIPT", "KILL") == "OK", "the script can be killed")
    assert client.read() == Error("ERR rolled back: the script was killed by SCRIPT KILL")
    assert patient.call("EXISTS", "key") == 0


@pytest.mark.parametrize("script, wanted", [
    ("\x1bLuaQ", "Error compiling script"),
    ("assert(loadstring('\\27LuaQ'))", "unexpected symbol"),
    ("local code = {'Q', '\\27Lua'} assert(load(function() return table.remove(code) end))",
     "unexpected symbol"),
    ("string.dump(type)", "attempt to call field 'dump'"),
    ("redis.call('PFADD', 'a')", "Redoubt does not offer"),
    ("newproxy(true)", "nonexistent global"),
    ("local function f() return 1 + f() end f()", "stack overflow"),
    ("local function f() ('x'):gsub('.', f) end f()", "C stack overflow"),
    ("local function f() coroutine.wrap(f)() end f()", "C stack overflow"),
    ("cjson.decode_max_depth(1e9) cjson.decode(('['):rep(1e6))", "too many nested"),
    ("cjson.encode_sparse_array(false, 0) cjson.encode({[2^30] = 1})", "more than 8 MiB"),
    ("cjson.encode_sparse_array(false, 2, 2^31 - 1) cjson.encode({[2^40] = 1, [2^22] = 1})", "index past"),
    ("cjson.encode_sparse_array(false, 2, 2^31 - 1) cjson.encode({[2^40] = 1})", "more than 8 MiB"),
    ("cjson.encode(('\\0'):rep(2e6))", "more than 8 MiB"),
    ("local t = {} for i = 1, 20 do t = {t, t} end cjson.encode(t)", "more than 524288 values"),
    ("local hollow, t = {}, {} for i = 1, 1e5 do hollow[i], t[i] = 1, hollow end "
     "for i = 1, 1e5 do hollow[i] = nil end cjson.encode(t)", "emptied slots"),
    ("cmsgpack.unpack(('\\145'):rep(1e6))", "nested too deeply"),
    ("table.insert({}, -2^31 + 1, 1)", "position out of bounds"),
    ("unpack({}, -2^31, 2^31 - 1)", "too many results"),
    ("error(bit.tohex(255, -2^31) .. #('a'):rep(2e5):match(('a?'):rep(2e5)))", "000000FF200000"),
    ("--" + "x" * 2**22, "a script may have 4 MiB at most"),
], ids=lambda value: value[:30].encode("unicode_escape").decode())
def test_what_would_escape_or_crash_is_an_error(patient, script, wanted):
    assert wanted in patient.call("EVAL", script, 0).text


def test_no_script_sees_what_an_earlier_one_did(patient):
    probe = """return {type(rawget(_G, 'leak')), tostring(string.leak), tostring(('').leak),
                       cjson.encode(1/3), #KEYS, tostring(getfenv(0) == _G), tostring(getfenv(1) == _G),
                       redis.call('exists', 'seen')}"""
    client = patient.client()
    client.call("SET", "seen", 1)
    clean = client.call("EVAL", probe, 0)
    assert clean == [b"nil", b"nil", b"nil", b"0.33333333333333", 0, b"true", b"true", 1]
    for script in ["leak = 1", "rawset(_G, 'leak', 1)", "rawset(string, 'leak', 1)",
                   "getmetatable('').__index.leak = 1", "select(2, pairs(string)).leak = 1", "KEYS[1] = 1",
                   "for _, t in pairs(_G) do pcall(rawset, t, 'leak', 1) end",
                   "getfenv(type).leak = 1", "getmetatable(_G).__index.leak = 1",
                   "setfenv(0, {})", "cjson.encode_number_precision(2)", "redis.call('select', 1)"]:
        client.call("EVAL", script, 0)
        assert client.call("EVAL", probe, 0) == clean, script
    dice = "local n = math.random(1e9) math.randomseed(1) return n"
    assert len({client.call("EVAL", dice, 0) for _ in range(5)}) > 3


def test_a_full_cache_drops_what_was_only_evaluated_first(patient):
    client = patient.client()
    loaded = client.call("SCRIPT", "LOAD", "return 'loaded'")
    texts = [f"return {number} --".encode() + b"x" * 4000000 for number in range(18)]
    assert [client.call("EVAL", text, 0) for text in texts] == list(range(18))
    first, last = (hashlib.sha1(text).hexdigest() for text in (texts[0], texts[-1]))
    assert client.call("SCRIPT", "EXISTS", loaded, first, last) == [1, 0, 1]
