#include "node/scripts/lua/sandbox.h"

#include "base/check.h"
#include "node/scripts/lua/libraries.h"

#include <lua-bitop.h>
#include <lualib.h>

/* Keys in the registry. */
#define GLOBALS "globals"
#define SCREENED "screened" /* Maps each screen to the table behind it. */

#define CODE_PIECE_BYTES 256

void library_wrap(lua_State *lua, const luaL_Reg *wrappers) {
    for (; wrappers->name != NULL; wrappers++) {
        lua_getfield(lua, -1, wrappers->name);
        ASSERT(lua_iscfunction(lua, -1), wrappers->name);
        lua_pushcclosure(lua, wrappers->func, 1);
        lua_setfield(lua, -2, wrappers->name);
    }
}

int library_pass_on(lua_State *lua) {
    return lua_tocfunction(lua, lua_upvalueindex(1))(lua);
}

/* Pushes the table behind the value, if that is a screen. */
static bool push_screened(lua_State *lua, int index) {
    if (lua_getmetatable(lua, index) == 0) return false;
    lua_pop(lua, 1);
    lua_getfield(lua, LUA_REGISTRYINDEX, SCREENED);
    lua_pushvalue(lua, index);
    lua_rawget(lua, -2);
    lua_remove(lua, -2);
    if (lua_istable(lua, -1)) return true;
    lua_pop(lua, 1);
    return false;
}

static int refuse_write(lua_State *lua) {
    return luaL_error(lua, "Attempt to modify a readonly table");
}

static int refuse_unknown_global(lua_State *lua) {
    return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'",
                      luaL_checkstring(lua, 2));
}

void sandbox_check_writable(lua_State *lua, int index) {
    if (!push_screened(lua, index)) return;
    lua_pushliteral(lua, "Attempt to modify a readonly table");
    lua_error(lua);
}

/* Replaces the table on top with a screen for it. */
static void screen(lua_State *lua) {
    int table = lua_gettop(lua);
    lua_newtable(lua);
    lua_createtable(lua, 0, 3);
    lua_pushvalue(lua, table);
    lua_setfield(lua, -2, "__index");
    lua_pushcfunction(lua, refuse_write);
    lua_setfield(lua, -2, "__newindex");
    lua_pushboolean(lua, false);
    lua_setfield(lua, -2, "__metatable");
    lua_setmetatable(lua, -2);

    lua_getfield(lua, LUA_REGISTRYINDEX, SCREENED);
    lua_pushvalue(lua, -2);
    lua_pushvalue(lua, table);
    lua_rawset(lua, -3);
    lua_pop(lua, 1);
    lua_replace(lua, table);
}

static int write_raw(lua_State *lua) {
    sandbox_check_writable(lua, 1);
    return library_pass_on(lua);
}

static int read_raw(lua_State *lua) {
    if (push_screened(lua, 1)) lua_replace(lua, 1);
    return library_pass_on(lua);
}

/* Gives `next` as a script has it, which looks behind a screen without giving the table away. */
static int list_pairs(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TTABLE);
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_pushvalue(lua, 1);
    lua_pushnil(lua);
    return 3;
}

static int set_environment(lua_State *lua) {
    vm_taint(lua);
    return library_pass_on(lua);
}

static const char *read_code(lua_State *lua, void *ctx, size_t *bytes) {
    struct slice *rest = ctx;
    const char *piece = rest->data;
    *bytes = min_u64(rest->len, CODE_PIECE_BYTES);
    *rest = slice_skip(*rest, *bytes);
    for (size_t i = 0; i < *bytes; i += 8) vm_step(lua);
    return piece;
}

bool sandbox_compile(lua_State *lua, struct slice code, const char *chunk_name) {
    /* To the compiler this byte is an error like any other. It is only the loader that acts on it. */
    if (code.len > 0 && code.data[0] == LUA_SIGNATURE[0]) code = SLICE(" \033");
    return lua_load(lua, read_code, &code, chunk_name) == 0;
}

static int compile_for_script(lua_State *lua, struct slice code, const char *chunk_name) {
    if (sandbox_compile(lua, code, chunk_name)) return 1;
    lua_pushnil(lua);
    lua_insert(lua, -2);
    return 2;
}

static int load_string(lua_State *lua) {
    struct slice code = vm_check_slice(lua, 1);
    return compile_for_script(lua, code, luaL_optstring(lua, 2, code.data));
}

static int load_pieces(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TFUNCTION);
    const char *chunk_name = luaL_optstring(lua, 2, "=(load)");
    luaL_Buffer code;
    luaL_buffinit(lua, &code);
    for (;;) {
        lua_pushvalue(lua, 1);
        lua_call(lua, 0, 1);
        if (lua_isnil(lua, -1)) break;
        if (!lua_isstring(lua, -1)) return luaL_error(lua, "reader function must return a string");
        if (lua_objlen(lua, -1) == 0) break;
        luaL_addvalue(&code);
    }
    lua_pop(lua, 1);
    luaL_pushresult(&code);
    return compile_for_script(lua, vm_check_slice(lua, -1), chunk_name);
}

static void remove_field(lua_State *lua, int table, const char *name) {
    lua_pushnil(lua);
    lua_setfield(lua, table, name);
}

static void open_libraries(lua_State *lua) {
    static const lua_CFunction standard[] = {luaopen_base, luaopen_table, luaopen_string, luaopen_math,
                                             luaopen_bit};
    /* newproxy makes finalizers, which run without hooks, and during other clients' scripts. */
    static const char *const removed[] = {"dofile", "loadfile", "newproxy", "print"};
    static const luaL_Reg wrappers[] = {
        {"next", read_raw},          {"rawget", read_raw},         {"rawset", write_raw},
        {"setmetatable", write_raw}, {"setfenv", set_environment}, {NULL, NULL},
    };
    for (size_t i = 0; i < COUNT_OF(standard); i++) {
        lua_pushcfunction(lua, standard[i]);
        lua_call(lua, 0, 0);
    }
    for (size_t i = 0; i < COUNT_OF(removed); i++) remove_field(lua, LUA_GLOBALSINDEX, removed[i]);
    lua_getglobal(lua, "string");
    remove_field(lua, lua_gettop(lua), "dump");
    lua_register(lua, "load", load_pieces);
    lua_register(lua, "loadstring", load_string);
    lua_pushvalue(lua, LUA_GLOBALSINDEX);
    library_wrap(lua, wrappers);
    lua_getglobal(lua, "next");
    lua_pushcclosure(lua, list_pairs, 1);
    lua_setglobal(lua, "pairs");
    lua_pop(lua, 2);

    guards_open(lua);
    searches_open(lua);
    cjson_library_open(lua);
    cmsgpack_library_open(lua);
    struct_library_open(lua);
}

static void screen_everything(lua_State *lua) {
    lua_newtable(lua);
    lua_setfield(lua, LUA_REGISTRYINDEX, SCREENED);
    for (lua_pushnil(lua); lua_next(lua, LUA_GLOBALSINDEX) != 0; lua_pop(lua, 1)) {
        if (!lua_istable(lua, -1)) continue;
        screen(lua);
        lua_pushvalue(lua, -2);
        lua_pushvalue(lua, -2);
        lua_rawset(lua, LUA_GLOBALSINDEX);
    }

    /* What getmetatable("") gives. */
    lua_pushliteral(lua, "");
    lua_getmetatable(lua, -1);
    lua_newtable(lua);
    lua_getglobal(lua, "string");
    lua_setfield(lua, -2, "__index");
    screen(lua);
    lua_setfield(lua, -2, "__metatable");
    lua_pop(lua, 2);

    lua_pushvalue(lua, LUA_GLOBALSINDEX);
    lua_setfield(lua, LUA_REGISTRYINDEX, GLOBALS);
    lua_newtable(lua);
    lua_pushcfunction(lua, refuse_unknown_global);
    lua_setfield(lua, -2, "__index");
    lua_setmetatable(lua, LUA_GLOBALSINDEX);
    lua_getglobal(lua, "_G");
    lua_replace(lua, LUA_GLOBALSINDEX);
}

void sandbox_open(lua_State *lua, void (*extend)(lua_State *lua)) {
    open_libraries(lua);
    extend(lua);
    screen_everything(lua);
}

void sandbox_set_global(lua_State *lua, const char *name) {
    lua_getfield(lua, LUA_REGISTRYINDEX, GLOBALS);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, name);
    lua_pop(lua, 1);
}

void sandbox_push_global(lua_State *lua, const char *name) {
    lua_getfield(lua, LUA_REGISTRYINDEX, GLOBALS);
    lua_getfield(lua, -1, name);
    lua_remove(lua, -2);
}
