/* convert.h: turns replies into Lua values and back, by Redis's rules. */
#pragma once

#include "node/scripts/vm.h"

/* `reply` is one whole reply of a command, in either protocol. Pushes one value. */
void convert_from_reply(lua_State *lua, struct slice reply);
/* Pops a value. `script_resp3` is what redis.setresp() chose, and decides what a boolean means. */
void convert_to_reply(lua_State *lua, bool script_resp3, bool resp3, struct buf *out);
/* Pushes a table with one field. */
void convert_push_tagged(lua_State *lua, const char *tag, struct slice text);
