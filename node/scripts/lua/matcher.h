/* matcher.h: Lua 5.1's patterns. Unlike Lua's own matcher it does not recurse, and lets slices end. */
#pragma once

#include "node/scripts/vm.h"

struct matcher;

/* Pushes the matcher, as a userdata that borrows the pattern. With `may_anchor` false a leading ^ is an
 * ordinary character. */
struct matcher *matcher_push(lua_State *lua, const char *pattern, bool may_anchor);
bool matcher_anchored(const struct matcher *matcher);

/* Finds the first match that starts at `from` or later. A malformed pattern raises an error once its bad part
 * is reached. */
bool matcher_search(lua_State *lua, struct matcher *matcher, struct slice subject, size_t from, size_t *start,
                    size_t *end);

/* Of the latest match. */
int matcher_capture_count(const struct matcher *matcher);
/* Counts from 0. In a pattern without captures, 0 is the whole match. */
void matcher_push_capture(lua_State *lua, const struct matcher *matcher, struct slice subject, int capture);
