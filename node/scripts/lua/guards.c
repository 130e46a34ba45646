/* guards.c: bounds the library functions whose loops neither call nor allocate, and that the size of the
 * heap does not bound either. */
#include "node/scripts/lua/libraries.h"
#include "node/scripts/lua/sandbox.h"

#define TABLE_SLOT_BYTES 16

static int repeat_string(lua_State *lua) {
    struct slice text = vm_check_slice(lua, 1);
    lua_Number count = luaL_checknumber(lua, 2);
    if (text.len == 0 || !(count >= 1)) {
        lua_pushliteral(lua, "");
        return 1;
    }
    size_t bytes = text.len * (count < VM_MEMORY_BYTES ? (size_t)count : VM_MEMORY_BYTES);
    vm_hold(lua, bytes);
    struct buf *out = vm_scratch(lua);
    char *data = buf_reserve(out, bytes);
    memcpy(data, text.data, text.len);
    for (size_t done = text.len; done < bytes; done *= 2)
        memcpy(data + done, data, min_u64(done, bytes - done));
    lua_pushlstring(lua, data, bytes);
    vm_scratch(lua);
    vm_hold(lua, 0);
    return 1;
}

/* With a few well-placed keys a table has a length of a billion, and a position may be far below 0. */
static void check_shift(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TTABLE);
    int64_t moves = (int64_t)(int)lua_objlen(lua, 1) - luaL_checkint(lua, 2);
    luaL_argcheck(lua, moves <= (int64_t)(vm_heap_bytes(lua) / TABLE_SLOT_BYTES), 2,
                  "position out of bounds");
}

static int insert_item(lua_State *lua) {
    sandbox_check_writable(lua, 1);
    if (lua_gettop(lua) == 3) check_shift(lua);
    return library_pass_on(lua);
}

static int remove_item(lua_State *lua) {
    if (lua_tointeger(lua, 2) != 0) check_shift(lua);
    return library_pass_on(lua);
}

static int is_less(lua_State *lua) {
    lua_pushboolean(lua, lua_lessthan(lua, 1, 2));
    return 1;
}

/* Each comparison becomes a call, which the hook sees. */
static int sort_items(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TTABLE);
    if (lua_isnoneornil(lua, 2)) {
        lua_settop(lua, 1);
        lua_pushcfunction(lua, is_less);
    }
    return library_pass_on(lua);
}

/* Lua's own count of the results can overflow. */
static int unpack_items(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TTABLE);
    int64_t first = luaL_optint(lua, 2, 1), last = luaL_optint(lua, 3, (int)lua_objlen(lua, 1));
    if (last - first >= LUAI_MAXCSTACK) return luaL_error(lua, "too many results to unpack");
    return library_pass_on(lua);
}

static int collect_garbage(lua_State *lua) {
    const char *what = luaL_optstring(lua, 1, "collect");
    if (strcmp(what, "collect") == 0) {
        vm_collect(lua);
        lua_pushinteger(lua, 0);
        return 1;
    }
    if (strcmp(what, "step") != 0) {
        if (strcmp(what, "count") != 0) vm_taint(lua);
        if (strcmp(what, "setstepmul") == 0) {
            /* A huge multiplier, or 0, would make each step a whole cycle. */
            lua_Integer multiplier = luaL_optinteger(lua, 2, 0);
            lua_settop(lua, 1);
            lua_pushinteger(lua, multiplier > 0 && multiplier < 10000 ? multiplier : 10000);
        }
        return library_pass_on(lua);
    }
    int cycles = 0;
    for (lua_Integer steps = luaL_optinteger(lua, 2, 0); cycles == 0 && steps >= 0; steps--) {
        cycles += lua_gc(lua, LUA_GCSTEP, 0);
        vm_step(lua);
    }
    lua_pushboolean(lua, cycles);
    return 1;
}

/* lua-bitop negates a count of -2^31 into itself, and then writes far outside its buffer. */
static int spell_hex(lua_State *lua) {
    if (!lua_isnone(lua, 2)) {
        lua_Number digits = luaL_checknumber(lua, 2);
        lua_pushnumber(lua, digits < -8 ? -8 : digits <= 8 ? digits : 8);
        lua_replace(lua, 2);
    }
    return library_pass_on(lua);
}

static void wrap_in(lua_State *lua, const char *library, const luaL_Reg *wrappers) {
    lua_getglobal(lua, library);
    library_wrap(lua, wrappers);
    lua_pop(lua, 1);
}

void guards_open(lua_State *lua) {
    wrap_in(lua, "_G", (luaL_Reg[]){{"collectgarbage", collect_garbage}, {"unpack", unpack_items}, {0}});
    wrap_in(lua, "string", (luaL_Reg[]){{"rep", repeat_string}, {0}});
    wrap_in(lua, "table",
            (luaL_Reg[]){{"insert", insert_item}, {"remove", remove_item}, {"sort", sort_items}, {0}});
    wrap_in(lua, "bit", (luaL_Reg[]){{"tohex", spell_hex}, {0}});
}
