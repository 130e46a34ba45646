"""Scripts must get the replies, the errors and the conversions that a real Redis gives."""

import hashlib
import random

import pytest

VALUES = """
nil ; true ; false ; 3.99 ; -3.99 ; 2^53 ; 1e30 ; 0/0 ; 'a\\0b' ; {} ; {1, 'a', {2, {}}, false, true, nil, 7}
{ok='fine\\r\\nreally'} ; {err='MY own\\nerror'} ; {err=1, 5}
{1, {err='inner'}} ; {double=1.1} ; {double=1/0}
{map={a=1}} ; {set={a=true}} ; {big_number='123'} ; {verbatim_string={format='md', string='x'}}
{verbatim_string={format='md'}} ; type ; setmetatable({}, {__index=function() error('no') end})
KEYS ; ARGV ; _VERSION ; redis.REDIS_VERSION ; redis.REDIS_VERSION_NUM ; redis.LOG_WARNING ; redis.REPL_ALL
redis.error_reply('one') ; redis.error_reply('-TWO words\\r\\n')
redis.error_reply('') ; redis.error_reply(1)
redis.status_reply('x') ; redis.status_reply() ; redis.sha1hex('') ; redis.sha1hex(12) ; redis.sha1hex()
redis.log() ; redis.log('x', 'y') ; redis.log(9, 'y') ; redis.log(0, 'y') ; redis.setresp(4) ; redis.setresp()
redis.set_repl(3) ; redis.set_repl(9) ; redis.replicate_commands() ; redis.breakpoint() ; redis.debug()
redis.acl_check_cmd('get', 'a') ; redis.acl_check_cmd('nope')
redis.call() ; redis.call('nope') ; redis.call('get') ; redis.call('get', {}) ; redis.call('multi')
redis.call('eval', 'return 1', 0) ; redis.call('subscribe', 'c') ; redis.call('client', 'id') ; redis.pcall()
redis.call('ping') ; redis.call('echo', 0.1) ; redis.call('echo', 2^53) ; redis.call('echo', -7)
redis.call('get', 'absent') ; redis.call('incr', 'hash') ; redis.pcall('incr', 'hash') ; #redis.call('time')
redis.call('hgetall', 'hash') ; redis.call('smembers', 'set') ; redis.call('zscore', 'zset', 'm')
redis.call('zrange', 'zset', 0, -1, 'withscores') ; redis.call('dbsize')
redis.call('keys', 'h*') ; redis.call('publish', 'c', 'm') ; redis.call('mget', 'absent', 'hash')
{redis.call('select', 3), redis.call('exists', 'hash')} ; {pcall(redis.call, 'incr', 'hash')}
{pcall(error, {1})} ; {pcall(error)} ; {pcall(math.max, 1, 2)} ; {xpcall(error, function() return 5 end)}
error('plain') ; error({err='MY table'}) ; error() ; error(12) ; nil + 1 ; undefined ; 1 1 ; os ; io ; debug
dofile ; loadfile ; require ; print ; (function() x = 1 end)() ; (function() redis.call = 1 end)()
rawset(_G, 'x', 1) ; setmetatable(_G, {}) ; table.insert(string, 1)
rawget(_G, 'x') ; type(rawget(_G, 'redis'))
(function() getmetatable('').__index = 1 end)() ; loadstring('return 1 + 1')() ; {loadstring('+')}
coroutine.wrap(function() coroutine.yield(redis.call('hlen', 'hash')) end)()
{math.randomseed(7), math.random(1000), math.random(5, 500)} ; math.random(0) ; collectgarbage()
('ab'):rep(3) ; ('ab'):rep(-1) ; {unpack({1, 2, 3}, 2)} ; unpack({}, 1, 1e6) ; table.remove({1, 2, 3}, 1)
(function(t) table.sort(t) return t end){3, 1, 2} ; table.sort({1, 'a'}) ; bit.tohex(255, -4) ; bit.bxor(5, 3)
('abc'):gsub('%w', {a=1, b=false}) ; ('abc'):gsub('(a)(b)', function(a, b) return b .. a end)
('abc'):gsub('a', {a={}}) ; ('abc'):gsub('a') ; {('a.b'):find('.', 1, true)} ; {('abc'):find('', 9)}
cjson.encode({1, 'a/"', {b=cjson.null}, {}, 0.1}) ; cjson.decode('[1, "\\\\u00e9", [true], null]')
cjson.decode('[1,') ; cjson.encode({[1]=1, [1000]=2}) ; cjson.encode({[3]=1}) ; cjson.encode(type)
(function(t) t[1] = t return cjson.encode(t) end){}
{cjson.encode_number_precision(3), cjson.encode(1/3), cjson.encode_number_precision(14)}
cjson.encode(1/3) ; cjson.encode(1/0) ; cjson.encode()
cmsgpack.pack(1, -1, 200, -200, 2^40, -2^40, 0.5, 0.1, 1/0, 'a', ('b'):rep(40), true, nil, {}, {1, 2}, {a=1})
{cmsgpack.unpack(cmsgpack.pack(-33, 70000, -2^40, 0.5, ('b'):rep(300), {1, {2}}, false))} ; cmsgpack.pack()
cmsgpack.unpack('\\221\\255\\255\\255\\255') ; cmsgpack.unpack('\\193')
{cmsgpack.unpack_one('\\1\\2\\3', 1)}
{cmsgpack.unpack_limit('\\1\\2\\3', 5)} ; (function(t) t[1] = t return cmsgpack.pack(t) end){}
struct.pack('>bHi3<ldfxc2s', -1, 258, -2, 2^40, 0.1, 0.5, 'abc', 'z') ; struct.pack('!4bi', 1, 2)
{struct.unpack('>hBc0s', '\\255\\254\\2abcd\\0')}
struct.unpack('i', 'a') ; struct.size('!bd') ; struct.size('s')
struct.pack('?')
"""


@pytest.mark.parametrize("protocol", [2, 3])
def test_values_libraries_and_errors_are_those_of_redis(connect, protocol):
    pair = connect(1, protocol)
    pair.same(["HSET", "hash", "f", "v"], ["SADD", "set", "m"], ["ZADD", "zset", 1.5, "m"])
    different = []
    for value in VALUES.strip().replace("\n", " ; ").split(" ; "):
        for start in "", "redis.setresp(3)\n":
            command = ["EVAL", f"{start}local value = {value} return value", 1, "key", "", "argument"]
            replies = []
            for client in pair.ours, pair.theirs:
                client.send(*command)
                replies.append(client.read_raw())
            if replies[0] != replies[1]:
                different.append((command[1], *replies))
    assert not different, "\n".join(map(repr, different))


def test_loading_flags_and_wrong_calls_are_as_in_redis(connect):
    pairs = [connect(node) for node in range(3)]
    text = "return redis.call('incr', KEYS[1])"
    sha = hashlib.sha1(text.encode()).hexdigest()
    commands = [
        ["SCRIPT", "FLUSH"], ["EVALSHA", sha, 1, "n"], ["SCRIPT", "LOAD", text],
        ["EVALSHA", sha.upper(), 1, "n"],
        ["SCRIPT", "EXISTS", sha, "0" * 40, "x"], ["EVALSHA_RO", sha, 1, "n"], ["SCRIPT", "FLUSH", "async"],
        ["SCRIPT", "EXISTS", sha], ["EVAL", text, 1, "n"], ["SCRIPT", "EXISTS", sha],
        ["EVALSHA", sha, 1, "n"],
        ["EVALSHA", "x", "y"], ["EVALSHA", "x" * 40, 0], ["EVAL", text, -1], ["EVAL", text, 2, "n"],
        ["EVAL", text, "x"], ["EVAL", "", 0], ["SCRIPT", "LOAD", "+"], ["SCRIPT", "FLUSH", "x"],
        ["SCRIPT", "KILL"], ["EVAL", "redis.call('set', 'kept', 1) error('late')", 0], ["GET", "kept"],
        ["EVAL_RO", "return redis.call('publish', 'c', 'm')", 0],
        ["COMMAND", "GETKEYS", "EVAL", "", 1, "a", "b"],
    ]
    for shebang in ["#!lua", "#!lua flags=no-writes,allow-oom", "#!lua flags=", "#!lua flags=x", "#!lua a=b",
                    "#!js"]:
        commands += [[name, f"{shebang}\n{text}", 1, "n"] for name in ("EVAL", "EVAL_RO")]
    for turn, command in enumerate([*commands, ["EVAL", "#!lua", 0]]):
        pairs[turn % 3].same(command)
    pairs[0].same(["SCRIPT", "FLUSH"], ["MULTI"], ["SET", "n", 5], ["SCRIPT", "LOAD", text],
                  ["EVALSHA", sha, 1, "n"], ["EVAL", "error('x')", 0], ["EVAL", text, 1, "n"],
                  ["GET", "n"], ["EXEC"])


def test_random_patterns_match_as_in_the_lua_of_redis(pair):
    parts = [*"aab.*+-?^$()()[]%", "%a", "%D", "%s", "%z", "%1", "%2", "%b()", "%f[a]", "%f[^a]", "[a-c]",
             "[^%d]", "[]a]", "[a-]", "(a*)", "(.-)", "()", "%.", "\0"]
    script = """
        local text, pattern, found = ARGV[1], ARGV[2], {}
        local all = {pcall(function()
            for a, b in text:gmatch(pattern) do found[#found + 1] = {a, b} end
        end)}
        return {{pcall(string.find, text, pattern, ARGV[3])}, {pcall(string.match, text, pattern)},
                {pcall(string.gsub, text, pattern, '<%0%1%%>')}, all, found}"""
    pick = random.Random(1)
    for _ in range(30):
        pair.same(*(["EVAL", script, 0, "".join(pick.choices("aaabc1 ()]\0", k=pick.randint(0, 9))),
                     "".join(pick.choices(parts, k=pick.randint(0, 5))), pick.randint(-3, 4)]
                    for _ in range(100)))
