#include "node/scripts/job.h"

#include "node/resp/reply.h"
#include "node/scripts/convert.h"
#include "node/scripts/lua/sandbox.h"
#include "node/scripts/redis_library.h"

#define C_FRAMES_MAX 4 /* Between an error and the line to blame. */
/* Keys in the registry, beside the compiled scripts under their SHA-1. */
#define ON_ERROR "on_error"

/* Turns whatever was raised into a table with the message and the place. */
static int on_error(lua_State *lua) {
    lua_createtable(lua, 0, 2);
    if (lua_istable(lua, 1)) {
        lua_getfield(lua, 1, "err");
    } else {
        lua_pushliteral(lua, "ERR ");
        sandbox_push_global(lua, "tostring");
        lua_pushvalue(lua, 1);
        lua_call(lua, 1, 1);
        lua_concat(lua, 2);
    }
    lua_setfield(lua, -2, "err");
    lua_Debug frame;
    for (int level = 1; level <= C_FRAMES_MAX + 1 && lua_getstack(lua, level, &frame) != 0; level++) {
        lua_getinfo(lua, "Sl", &frame);
        lua_pushfstring(lua, "%s:%d", frame.source, frame.currentline);
        lua_setfield(lua, -2, "place");
        if (strcmp(frame.what, "C") != 0) break;
    }
    return 1;
}

int job_furnish(lua_State *lua) {
    sandbox_open(lua, redis_library_open);
    lua_pushcfunction(lua, on_error);
    lua_setfield(lua, LUA_REGISTRYINDEX, ON_ERROR);
    return 0;
}

static void write_failure(lua_State *lua, const struct job *job) {
    if (!lua_istable(lua, -1)) {
        const char *why = lua_isstring(lua, -1) ? lua_tostring(lua, -1) : "execution failure";
        reply_errorf(job->reply, "ERR Error running script %s, %.100s", job->script->sha.hex, why);
        return;
    }
    lua_getfield(lua, -1, "err");
    lua_getfield(lua, -2, "place");
    const char *message = lua_isstring(lua, -2) ? lua_tostring(lua, -2) : "ERR unknown error";
    if (lua_isstring(lua, -1)) {
        message = lua_pushfstring(lua, "%s script: %s, on %s.", message, job->script->sha.hex,
                                  lua_tostring(lua, -1));
    }
    reply_error(job->reply, message);
}

static bool push_function(lua_State *lua, const struct job *job) {
    lua_getfield(lua, LUA_REGISTRYINDEX, job->script->sha.hex);
    if (!lua_isnil(lua, -1)) return true;
    lua_pop(lua, 1);
    if (!sandbox_compile(lua, job->code, "@user_script")) {
        reply_error(job->reply, lua_pushfstring(lua, "ERR Error compiling script (new function): %s",
                                                lua_tostring(lua, -1)));
        return false;
    }
    lua_pushvalue(lua, -1);
    lua_setfield(lua, LUA_REGISTRYINDEX, job->script->sha.hex);
    return true;
}

static void set_list(lua_State *lua, const char *name, size_t count, const struct slice *items) {
    lua_createtable(lua, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        vm_step(lua);
        vm_push_slice(lua, items[i]);
        lua_rawseti(lua, -2, (int)i + 1);
    }
    sandbox_set_global(lua, name);
}

int job_run(lua_State *lua) {
    struct job *job = vm_context(lua);
    lua_getfield(lua, LUA_REGISTRYINDEX, ON_ERROR);
    job->compiled = push_function(lua, job);
    if (!job->compiled || job->compile_only) return 0;
    set_list(lua, "KEYS", job->key_count, job->argv);
    set_list(lua, "ARGV", job->argc - job->key_count, job->argv + job->key_count);
    if (lua_pcall(lua, 0, 1, -2) == 0) {
        convert_to_reply(lua, job->resp3, job->client_resp3, job->reply);
    } else {
        write_failure(lua, job);
    }
    return 0;
}
