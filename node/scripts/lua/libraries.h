/* libraries.h: the parts of which the sandbox is made. Each adds to the globals, or changes some. */
#pragma once

#include "node/scripts/vm.h"

/* Bounds those of Lua's functions that could run for long in C, where no hook is called. */
void guards_open(lua_State *lua);
/* Replaces string.find, match, gmatch and gsub, for the same reason. */
void searches_open(lua_State *lua);
void cjson_library_open(lua_State *lua);
void cmsgpack_library_open(lua_State *lua);
void struct_library_open(lua_State *lua);

/* Replaces C functions in the table on top. Each new one has the old one as its first upvalue. */
void library_wrap(lua_State *lua, const luaL_Reg *wrappers);
/* In a wrapper: goes on as the old function, which must use no upvalue. */
int library_pass_on(lua_State *lua);
