/* searches.c: the string functions that take patterns, on our own matcher. */
#include "node/scripts/lua/libraries.h"
#include "node/scripts/lua/matcher.h"

#include <ctype.h>

static int push_captures(lua_State *lua, const struct matcher *matcher, struct slice subject, int at_least) {
    int count = matcher_capture_count(matcher) > at_least ? matcher_capture_count(matcher) : at_least;
    luaL_checkstack(lua, count, "too many captures");
    for (int i = 0; i < count; i++) matcher_push_capture(lua, matcher, subject, i);
    return count;
}

static size_t start_of_search(lua_State *lua, struct slice subject) {
    lua_Integer position = luaL_optinteger(lua, 3, 1);
    if (position < 0) position += (lua_Integer)subject.len + 1;
    return position < 1 ? 0 : min_u64((size_t)position - 1, subject.len);
}

static int push_range(lua_State *lua, size_t start, size_t end) {
    lua_pushinteger(lua, (lua_Integer)start + 1);
    lua_pushinteger(lua, (lua_Integer)end);
    return 2;
}

static int push_nothing(lua_State *lua) {
    lua_pushnil(lua);
    return 1;
}

static int string_find(lua_State *lua) {
    struct slice subject = vm_check_slice(lua, 1), pattern = vm_check_slice(lua, 2);
    size_t from = start_of_search(lua, subject), start, end;
    if (lua_toboolean(lua, 4) || strpbrk(pattern.data, "$%(*+-.?[^") == NULL) {
        const char *found = memmem(subject.data + from, subject.len - from, pattern.data, pattern.len);
        if (found == NULL) return push_nothing(lua);
        start = (size_t)(found - subject.data);
        return push_range(lua, start, start + pattern.len);
    }
    struct matcher *matcher = matcher_push(lua, pattern.data, true);
    if (!matcher_search(lua, matcher, subject, from, &start, &end)) return push_nothing(lua);
    push_range(lua, start, end);
    return 2 + push_captures(lua, matcher, subject, 0);
}

static int string_match(lua_State *lua) {
    struct slice subject = vm_check_slice(lua, 1), pattern = vm_check_slice(lua, 2);
    size_t from = start_of_search(lua, subject), start, end;
    struct matcher *matcher = matcher_push(lua, pattern.data, true);
    if (!matcher_search(lua, matcher, subject, from, &start, &end)) return push_nothing(lua);
    return push_captures(lua, matcher, subject, 1);
}

enum {
    UPVALUE_SUBJECT = 1,
    UPVALUE_PATTERN,
    UPVALUE_MATCHER,
    UPVALUE_FROM
};

static int next_match(lua_State *lua) {
    struct slice subject = vm_check_slice(lua, lua_upvalueindex(UPVALUE_SUBJECT));
    struct matcher *matcher = lua_touserdata(lua, lua_upvalueindex(UPVALUE_MATCHER));
    size_t from = (size_t)lua_tointeger(lua, lua_upvalueindex(UPVALUE_FROM)), start, end;
    if (!matcher_search(lua, matcher, subject, from, &start, &end)) return 0;
    lua_pushinteger(lua, (lua_Integer)max_u64(end, start + 1));
    lua_replace(lua, lua_upvalueindex(UPVALUE_FROM));
    return push_captures(lua, matcher, subject, 1);
}

static int string_gmatch(lua_State *lua) {
    luaL_checkstring(lua, 1);
    const char *pattern = luaL_checkstring(lua, 2);
    lua_settop(lua, 2);
    matcher_push(lua, pattern, false);
    lua_pushinteger(lua, 0);
    lua_pushcclosure(lua, next_match, UPVALUE_FROM);
    return 1;
}

struct substitution {
    lua_State *lua;
    struct slice subject;
    struct matcher *matcher;
    luaL_Buffer out;
};

#define REPLACEMENT 3 /* Among the arguments of gsub. */

static void add_template(struct substitution *job, struct slice match) {
    struct slice template = vm_check_slice(job->lua, REPLACEMENT);
    for (size_t at = 0; at < template.len; at++) {
        bool escaped = template.data[at] == '%';
        char c = template.data[at += escaped];
        if (escaped) vm_step(job->lua);
        if (!escaped || !isdigit((unsigned char)c)) {
            luaL_addchar(&job->out, c);
        } else if (c == '0') {
            luaL_addlstring(&job->out, match.data, match.len);
        } else {
            matcher_push_capture(job->lua, job->matcher, job->subject, c - '1');
            luaL_addvalue(&job->out);
        }
    }
}

static void add_replacement(struct substitution *job, struct slice match) {
    lua_State *lua = job->lua;
    if (lua_isstring(lua, REPLACEMENT)) {
        add_template(job, match);
        return;
    }
    if (lua_istable(lua, REPLACEMENT)) {
        matcher_push_capture(lua, job->matcher, job->subject, 0);
        lua_gettable(lua, REPLACEMENT);
    } else {
        lua_pushvalue(lua, REPLACEMENT);
        lua_call(lua, push_captures(lua, job->matcher, job->subject, 1), 1);
    }
    if (lua_isstring(lua, -1)) {
        luaL_addvalue(&job->out);
    } else if (lua_toboolean(lua, -1)) {
        luaL_error(lua, "invalid replacement value (a %s)", luaL_typename(lua, -1));
    } else {
        lua_pop(lua, 1);
        luaL_addlstring(&job->out, match.data, match.len);
    }
}

static int string_gsub(lua_State *lua) {
    struct substitution job;
    job.lua = lua;
    job.subject = vm_check_slice(lua, 1);
    const char *pattern = luaL_checkstring(lua, 2), *subject = job.subject.data;
    lua_Integer limit = luaL_optinteger(lua, 4, (lua_Integer)job.subject.len + 1), count = 0;
    luaL_argcheck(lua,
                  lua_isstring(lua, REPLACEMENT) || lua_istable(lua, REPLACEMENT) ||
                      lua_isfunction(lua, REPLACEMENT),
                  REPLACEMENT, "string/function/table expected");
    job.matcher = matcher_push(lua, pattern, true);
    if (matcher_anchored(job.matcher) && limit > 1) limit = 1;
    luaL_buffinit(lua, &job.out);
    size_t copied = 0, from = 0, start, end;
    for (; count < limit && matcher_search(lua, job.matcher, job.subject, from, &start, &end); count++) {
        luaL_addlstring(&job.out, subject + copied, start - copied);
        add_replacement(&job, (struct slice){subject + start, end - start});
        copied = end;
        from = max_u64(end, start + 1);
    }
    luaL_addlstring(&job.out, subject + copied, job.subject.len - copied);
    luaL_pushresult(&job.out);
    lua_pushinteger(lua, count);
    return 2;
}

void searches_open(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"find", string_find}, {"gfind", string_gmatch}, {"gmatch", string_gmatch},
        {"gsub", string_gsub}, {"match", string_match},  {NULL, NULL},
    };
    luaL_register(lua, "string", functions);
    lua_pop(lua, 1);
}
