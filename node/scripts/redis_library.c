#include "node/scripts/redis_library.h"

#include "base/check.h"
#include "base/limits.h"
#include "node/client/server.h"
#include "node/commands/table.h"
#include "node/resp/reply.h"
#include "node/scripts/convert.h"
#include "node/scripts/job.h"

#include <math.h>
#include <stdio.h>

#define REDIS_VERSION_NUMBER 0x07000f
#define LOG_LINE_BYTES 1024

enum {
    LEVEL_DEBUG,
    LEVEL_VERBOSE,
    LEVEL_NOTICE,
    LEVEL_WARNING
};
enum {
    REPLICATE_NONE,
    REPLICATE_AOF,
    REPLICATE_REPLICA,
    REPLICATE_ALL
};

static int push_error(lua_State *lua, const char *message) {
    convert_push_tagged(lua, "err", slice_of(message));
    return 1;
}

static int raise_error(lua_State *lua, const char *message) {
    push_error(lua, message);
    return lua_error(lua);
}

/* Lua's own 14 digits would round a large counter. */
static void spell_number(lua_State *lua, int index) {
    lua_Number number = lua_tonumber(lua, index);
    char text[32];
    if (fabs(number) < 1e15 && number != 0 && number == floor(number)) {
        (void)snprintf(text, sizeof text, "%lld", (long long)number);
    } else {
        (void)snprintf(text, sizeof text, "%.17g", number);
    }
    lua_pushstring(lua, text);
    lua_replace(lua, index);
}

/* Makes the function's arguments the job's command. Returns an error or NULL. */
static const char *gather_command(lua_State *lua, struct job *job) {
    int count = lua_gettop(lua);
    if (count == 0) return "ERR Please specify at least one argument for this redis lib call";
    size_t bytes = 0;
    job->command.count = 0;
    for (int i = 1; i <= count; i++) {
        if (lua_type(lua, i) == LUA_TNUMBER) spell_number(lua, i);
        if (!lua_isstring(lua, i)) return "ERR Lua redis lib command arguments must be strings or integers";
        struct slice argument = vm_check_slice(lua, i);
        if (argument.len > LIMIT_VALUE_BYTES) return "ERR too large: an argument may have 64 MiB at most";
        bytes += argument.len;
        *VEC_PUSH(&job->command) = argument;
    }
    return bytes > LIMIT_REQUEST_BYTES ? "ERR too large: a command may have 128 MiB at most" : NULL;
}

/* Pushes the reply. False if that is an error. */
static bool run_command(lua_State *lua) {
    struct job *job = vm_context(lua);
    const char *error = gather_command(lua, job);
    if (error != NULL) {
        push_error(lua, error);
        return false;
    }
    vm_wait(lua);
    convert_from_reply(lua, buf_slice(&job->answer));
    return !reply_is_error(buf_slice(&job->answer));
}

static int redis_call(lua_State *lua) {
    return run_command(lua) ? 1 : lua_error(lua);
}

static int redis_pcall(lua_State *lua) {
    run_command(lua);
    return 1;
}

static bool has_one_string(lua_State *lua) {
    return lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING;
}

static int redis_error_reply(lua_State *lua) {
    if (!has_one_string(lua)) return push_error(lua, "ERR wrong number or type of arguments");
    const char *text = lua_tostring(lua, 1);
    text += text[0] == '-';
    const char *space = strchr(text, ' ');
    if (space != NULL) {
        lua_pushlstring(lua, text, (size_t)(space + 1 - text));
        text = space + 1;
    } else {
        lua_pushliteral(lua, "ERR ");
    }
    struct slice message = slice_of(text + strspn(text, "\r\n"));
    while (message.len > 0 && strchr("\r\n", message.data[message.len - 1]) != NULL) message.len--;
    vm_push_slice(lua, message);
    lua_concat(lua, 2);
    return push_error(lua, lua_tostring(lua, -1));
}

static int redis_status_reply(lua_State *lua) {
    if (!has_one_string(lua)) return push_error(lua, "ERR wrong number or type of arguments");
    convert_push_tagged(lua, "ok", vm_check_slice(lua, 1));
    return 1;
}

static void between_pieces(void *lua) {
    vm_step(lua);
}

static int redis_sha1hex(lua_State *lua) {
    if (lua_gettop(lua) != 1) return raise_error(lua, "ERR wrong number of arguments");
    struct slice text = lua_isstring(lua, 1) ? vm_check_slice(lua, 1) : SLICE("");
    struct script_sha sha = script_sha_of(text, between_pieces, lua);
    lua_pushstring(lua, sha.hex);
    return 1;
}

static int redis_log(lua_State *lua) {
    int count = lua_gettop(lua);
    if (count < 2) return raise_error(lua, "ERR redis.log() requires two arguments or more.");
    if (!lua_isnumber(lua, 1)) return raise_error(lua, "ERR First argument must be a number (log level).");
    lua_Integer level = lua_tointeger(lua, 1);
    if (level < LEVEL_DEBUG || level > LEVEL_WARNING) return raise_error(lua, "ERR Invalid debug level.");
    struct buf *log = ((struct job *)vm_context(lua))->log;
    if (level < LEVEL_NOTICE || log->len >= JOB_LOG_BYTES) return 0;

    buf_add(log, &(char){level == LEVEL_WARNING ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO}, 1);
    size_t end = log->len + LOG_LINE_BYTES;
    for (int i = 2; i <= count && log->len < end; i++) {
        if (!lua_isstring(lua, i)) continue;
        const char *word = lua_tostring(lua, i);
        buf_printf(log, "%s%.*s", i > 2 ? " " : "", (int)(end - log->len), word);
    }
    buf_add(log, "", 1);
    return 0;
}

static int redis_setresp(lua_State *lua) {
    if (lua_gettop(lua) != 1) return raise_error(lua, "ERR redis.setresp() requires one argument.");
    lua_Integer version = lua_tointeger(lua, 1);
    if (version != 2 && version != 3) return raise_error(lua, "ERR RESP version must be 2 or 3.");
    ((struct job *)vm_context(lua))->resp3 = version == 3;
    return 0;
}

/* Every write is replicated, whatever a script asks for. */
static int redis_set_repl(lua_State *lua) {
    if (lua_gettop(lua) != 1) return raise_error(lua, "ERR redis.set_repl() requires one argument.");
    if ((lua_tointeger(lua, 1) & ~REPLICATE_ALL) == 0) return 0;
    return raise_error(lua,
                       "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.");
}

static int redis_replicate_commands(lua_State *lua) {
    lua_pushboolean(lua, true);
    return 1;
}

/* The one user may run every command. */
static int redis_acl_check_cmd(lua_State *lua) {
    struct job *job = vm_context(lua);
    const char *error = gather_command(lua, job);
    if (error != NULL) return raise_error(lua, error);
    if (command_find(job->command.items[0]) == NULL) {
        return raise_error(lua, "ERR Invalid command passed to redis.acl_check_cmd()");
    }
    lua_pushboolean(lua, true);
    return 1;
}

/* These two answer as Redis does outside its debugger. */
static int redis_breakpoint(lua_State *lua) {
    lua_pushboolean(lua, false);
    return 1;
}

static int redis_debug(lua_State *lua) {
    (void)lua;
    return 0;
}

/* As Lua's, but a command's error is caught as its message. */
static int protected_call(lua_State *lua) {
    luaL_checkany(lua, 1);
    bool succeeded = lua_pcall(lua, lua_gettop(lua) - 1, LUA_MULTRET, 0) == 0;
    luaL_checkstack(lua, 1, "too many results");
    if (!succeeded && lua_istable(lua, 1)) {
        lua_getfield(lua, 1, "err");
        if (lua_isstring(lua, 2)) lua_replace(lua, 1);
        lua_settop(lua, 1);
    }
    lua_pushboolean(lua, succeeded);
    lua_insert(lua, 1);
    return lua_gettop(lua);
}

/* POSIX's generator of 48 bits, which gives the numbers that Redis gives for the same seed. */
static int math_random(lua_State *lua) {
    struct job *job = vm_context(lua);
    if (!job->seeded) job->io->random(job->io, job->dice, sizeof job->dice);
    job->seeded = true;
    lua_Number fraction = (lua_Number)(nrand48(job->dice) % INT32_MAX) / INT32_MAX;
    int count = lua_gettop(lua);
    if (count > 2) return luaL_error(lua, "wrong number of arguments");
    if (count > 0) {
        lua_Number low = count == 2 ? luaL_checkint(lua, 1) : 1, high = luaL_checkint(lua, count);
        luaL_argcheck(lua, low <= high, count, "interval is empty");
        fraction = low + floor(fraction * (high - low + 1));
    }
    lua_pushnumber(lua, fraction);
    return 1;
}

static int math_randomseed(lua_State *lua) {
    struct job *job = vm_context(lua);
    uint32_t seed = (uint32_t)luaL_checkinteger(lua, 1);
    memcpy(job->dice, (unsigned short[]){0x330e, (unsigned short)seed, (unsigned short)(seed >> 16)},
           sizeof job->dice);
    job->seeded = true;
    return 0;
}

void redis_library_open(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"acl_check_cmd", redis_acl_check_cmd},
        {"breakpoint", redis_breakpoint},
        {"call", redis_call},
        {"debug", redis_debug},
        {"error_reply", redis_error_reply},
        {"log", redis_log},
        {"pcall", redis_pcall},
        {"replicate_commands", redis_replicate_commands},
        {"set_repl", redis_set_repl},
        {"setresp", redis_setresp},
        {"sha1hex", redis_sha1hex},
        {"status_reply", redis_status_reply},
        {NULL, NULL},
    };
    static const struct {
        const char *name;
        int value;
    } constants[] = {
        {"LOG_DEBUG", LEVEL_DEBUG},        {"LOG_VERBOSE", LEVEL_VERBOSE},
        {"LOG_NOTICE", LEVEL_NOTICE},      {"LOG_WARNING", LEVEL_WARNING},
        {"REPL_NONE", REPLICATE_NONE},     {"REPL_AOF", REPLICATE_AOF},
        {"REPL_SLAVE", REPLICATE_REPLICA}, {"REPL_REPLICA", REPLICATE_REPLICA},
        {"REPL_ALL", REPLICATE_ALL},       {"REDIS_VERSION_NUM", REDIS_VERSION_NUMBER},
    };
    static const luaL_Reg dice[] = {{"random", math_random}, {"randomseed", math_randomseed}, {NULL, NULL}};
    luaL_register(lua, "redis", functions);
    for (size_t i = 0; i < COUNT_OF(constants); i++) {
        lua_pushinteger(lua, constants[i].value);
        lua_setfield(lua, -2, constants[i].name);
    }
    lua_pushliteral(lua, REDIS_VERSION);
    lua_setfield(lua, -2, "REDIS_VERSION");
    luaL_register(lua, "math", dice);
    lua_register(lua, "pcall", protected_call);
    lua_pop(lua, 2);
}
