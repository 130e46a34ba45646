/* cjson.c: lua-cjson, given only as much work as it can do between two slices. */
#include "node/scripts/lua/libraries.h"

#include <limits.h>
#include <lua-cjson.h>
#include <math.h>

#define JSON_BYTES (8 * MIB)
#define JSON_VALUES (1 << 19)
#define HOLE_WEIGHT_BYTES 5 /* "null," */
/* Going through a table costs what its emptied slots do, which only the clock shows. */
#define WEIGHING_US 150000
#define SLOWEST_SCAN_BYTES_PER_US 2048
#define LIBRARY "cjson" /* In the registry. */

struct weighing {
    lua_State *lua;
    double bytes; /* The JSON has at least so many. */
    int values;
    lua_Integer depth_left;
    uint64_t clock_us, spent_us;
};

/* Pushes `count` values. */
static void push_setting(lua_State *lua, const char *name, int count) {
    lua_getfield(lua, LUA_REGISTRYINDEX, LIBRARY);
    lua_getfield(lua, -1, name);
    lua_remove(lua, -2);
    lua_call(lua, 0, count);
}

/* Whether the library would write out the holes of an array this sparse. */
static bool keeps_holes(lua_State *lua, double items, double last_index) {
    push_setting(lua, "encode_sparse_array", 3);
    double ratio = lua_tonumber(lua, -2), safe = lua_tonumber(lua, -1);
    lua_pop(lua, 3);
    return ratio == 0 || last_index <= items * ratio || last_index <= safe;
}

static void check_bytes(lua_State *lua, double bytes) {
    if (bytes > JSON_BYTES) luaL_error(lua, "Cannot serialise: more than 8 MiB of JSON");
}

/* Between two calls lies a part of one table. Time beyond what the largest could take is time in which the
 * process did not run, and is not the script's doing. */
static void check_time(struct weighing *weighing) {
    lua_State *lua = weighing->lua;
    uint64_t clock_us = vm_busy_us(lua);
    weighing->spent_us +=
        min_u64(clock_us - weighing->clock_us, vm_largest_bytes(lua) / SLOWEST_SCAN_BYTES_PER_US);
    weighing->clock_us = clock_us;
    if (weighing->spent_us > WEIGHING_US) {
        luaL_error(lua, "Cannot serialise: the tables have too many emptied slots");
    }
}

/* False at a depth where the library gives up by itself. */
static bool weigh(struct weighing *weighing, int index) {
    lua_State *lua = weighing->lua;
    vm_step(lua);
    if (++weighing->values > JSON_VALUES)
        luaL_error(lua, "Cannot serialise: more than %d values", JSON_VALUES);
    if (lua_type(lua, index) == LUA_TSTRING) weighing->bytes += (double)lua_objlen(lua, index);
    check_bytes(lua, weighing->bytes);
    if (!lua_istable(lua, index)) return true;
    if (weighing->depth_left == 0 || lua_checkstack(lua, 8) == 0) return false;
    check_time(weighing);

    double items = 0, first_index = INFINITY, last_index = 0;
    bool array = true;
    weighing->depth_left--;
    for (lua_pushnil(lua); lua_next(lua, index) != 0; lua_pop(lua, 1)) {
        items++;
        double key = lua_type(lua, -2) == LUA_TNUMBER ? lua_tonumber(lua, -2) : 0;
        array &= key >= 1 && key == floor(key);
        first_index = fmin(first_index, key);
        last_index = fmax(last_index, key);
        if (lua_type(lua, -2) == LUA_TSTRING) weighing->bytes += (double)lua_objlen(lua, -2);
        if (!weigh(weighing, lua_gettop(lua))) return false;
    }
    weighing->depth_left++;
    check_time(weighing);
    /* The library keeps the last index in an int. If all overflow it, the table comes out as an object, or
     * ends at INT_MAX, by the processor. If only some do, any of the others may be taken for the last. */
    if (array && last_index > INT_MAX) {
        if (first_index <= INT_MAX)
            luaL_error(lua, "Cannot serialise: an array has an index past %d", INT_MAX);
        last_index = INT_MAX;
    }
    if (array && last_index > items && keeps_holes(lua, items, last_index)) {
        weighing->bytes += (last_index - items) * HOLE_WEIGHT_BYTES;
    }
    return true;
}

static int encode(lua_State *lua) {
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    push_setting(lua, "encode_max_depth", 1);
    struct weighing weighing = {
        .lua = lua, .depth_left = lua_tointeger(lua, -1), .clock_us = vm_busy_us(lua)};
    bool whole = weigh(&weighing, 1);
    check_bytes(lua, weighing.bytes);
    if (!whole) {
        return luaL_error(lua, "Cannot serialise, excessive nesting (%d)",
                          (int)(lua_tointeger(lua, 2) - weighing.depth_left + 1));
    }
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_pushvalue(lua, 1);
    vm_call_library(lua, false);
    check_bytes(lua, (double)lua_objlen(lua, -1));
    return 1;
}

static int decode(lua_State *lua) {
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    if (vm_check_slice(lua, 1).len > JSON_BYTES)
        return luaL_error(lua, "Cannot parse more than 8 MiB of JSON");
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_pushvalue(lua, 1);
    vm_call_library(lua, true);
    return 1;
}

static int change_setting(lua_State *lua) {
    int count = lua_gettop(lua);
    if (count > 0) vm_taint(lua);
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_insert(lua, 1);
    lua_call(lua, count, LUA_MULTRET);
    return lua_gettop(lua);
}

/* A kept buffer would lie outside the interpreter's heap, and never be freed. */
static int keep_no_buffer(lua_State *lua) {
    lua_pushboolean(lua, lua_isnoneornil(lua, 1) || lua_toboolean(lua, 1));
    return 1;
}

/* All instances of the library would need the same guards, so a script gets the one that has them. */
static int same_library(lua_State *lua) {
    lua_getglobal(lua, "cjson");
    return 1;
}

static int open_without_buffer(lua_State *lua) {
    luaopen_cjson(lua);
    lua_getfield(lua, -1, "encode_keep_buffer");
    lua_pushboolean(lua, false);
    lua_call(lua, 1, 0);
    return 1;
}

void cjson_library_open(lua_State *lua) {
    static const luaL_Reg wrappers[] = {
        {"decode", decode},
        {"decode_invalid_numbers", change_setting},
        {"decode_max_depth", change_setting},
        {"encode", encode},
        {"encode_invalid_numbers", change_setting},
        {"encode_keep_buffer", keep_no_buffer},
        {"encode_max_depth", change_setting},
        {"encode_number_precision", change_setting},
        {"encode_sparse_array", change_setting},
        {"new", same_library},
        {NULL, NULL},
    };
    lua_pushcfunction(lua, open_without_buffer);
    lua_pushnil(lua);
    vm_call_library(lua, false);
    library_wrap(lua, wrappers);
    lua_pushvalue(lua, -1);
    lua_setfield(lua, LUA_REGISTRYINDEX, LIBRARY);
    lua_setglobal(lua, "cjson");
}
