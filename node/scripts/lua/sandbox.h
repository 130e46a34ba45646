/* sandbox.h: the globals of scripts: libraries that reach nothing outside, and that no script can change.
 *
 * A script sees the globals and each library through a *screen*: an empty table whose metatable forwards
 * reads and refuses writes. */
#pragma once

#include "node/scripts/vm.h"

/* `extend` adds further globals, before all are screened. */
void sandbox_open(lua_State *lua, void (*extend)(lua_State *lua));
/* Pops the value. */
void sandbox_set_global(lua_State *lua, const char *name);
void sandbox_push_global(lua_State *lua, const char *name);
/* Pushes the function, or else the error. It never takes `code` for bytecode. */
bool sandbox_compile(lua_State *lua, struct slice code, const char *chunk_name);
/* Raises an error if the value is a screen. For functions that write past metatables. */
void sandbox_check_writable(lua_State *lua, int index);
