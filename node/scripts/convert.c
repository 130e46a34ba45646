#include "node/scripts/convert.h"

#include "node/resp/args.h"
#include "node/resp/reply.h"

#include <math.h>
#include <stdio.h>

#define DEPTH_MAX 1000
#define SLOTS_PER_LEVEL 6

void convert_push_tagged(lua_State *lua, const char *tag, struct slice text) {
    lua_createtable(lua, 0, 1);
    vm_push_slice(lua, text);
    lua_setfield(lua, -2, tag);
}

/* Wraps the value on top in a table, as its one field. */
static void tag_value(lua_State *lua, const char *tag) {
    lua_createtable(lua, 0, 1);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, tag);
}

static struct slice take_bytes(lua_State *lua, struct slice *rest, size_t bytes) {
    if (rest->len < 2 || bytes > rest->len - 2) luaL_error(lua, "a command gave a malformed reply");
    struct slice taken = {rest->data, bytes};
    *rest = slice_skip(*rest, bytes + 2);
    return taken;
}

static void push_reply(lua_State *lua, struct slice *rest);

static void push_items(lua_State *lua, struct slice *rest, char type, int count) {
    lua_createtable(lua, type == '*' ? count : 0, 0);
    for (int i = 1; i <= count; i++) {
        if (type == '*') lua_pushinteger(lua, i);
        push_reply(lua, rest);
        if (type == '%') push_reply(lua, rest);
        if (type == '~') lua_pushboolean(lua, true);
        lua_rawset(lua, -3);
    }
    if (type != '*') tag_value(lua, type == '%' ? "map" : "set");
}

static void push_verbatim(lua_State *lua, struct slice text) {
    size_t format_bytes = min_u64(text.len, 3);
    convert_push_tagged(lua, "string", slice_skip(text, min_u64(text.len, format_bytes + 1)));
    lua_pushlstring(lua, text.data, format_bytes);
    lua_setfield(lua, -2, "format");
    tag_value(lua, "verbatim_string");
}

static void push_reply(lua_State *lua, struct slice *rest) {
    vm_step(lua);
    luaL_checkstack(lua, SLOTS_PER_LEVEL, "reply");
    const char *end = rest->len > 1 ? memchr(rest->data + 1, '\r', rest->len - 1) : NULL;
    struct slice line = take_bytes(lua, rest, end != NULL ? (size_t)(end - rest->data) : SIZE_MAX);
    char type = line.data[0];
    line = slice_skip(line, 1);
    int64_t number = 0;
    (void)arg_int64(line, &number);
    if (type == ':') {
        lua_pushnumber(lua, (lua_Number)number);
    } else if (type == '+') {
        convert_push_tagged(lua, "ok", line);
    } else if (type == '-') {
        convert_push_tagged(lua, "err", line);
    } else if (type == '_') {
        lua_pushnil(lua);
    } else if (type == ',') {
        lua_pushnumber(lua, strtod(line.data, NULL));
        tag_value(lua, "double");
    } else if (type == '#' || number < 0) {
        lua_pushboolean(lua, slice_equal(line, SLICE("t")));
    } else if (type == '$') {
        vm_push_slice(lua, take_bytes(lua, rest, (size_t)number));
    } else if (type == '=') {
        push_verbatim(lua, take_bytes(lua, rest, (size_t)number));
    } else {
        push_items(lua, rest, type, (int)min_u64((uint64_t)number, rest->len));
    }
}

void convert_from_reply(lua_State *lua, struct slice reply) {
    push_reply(lua, &reply);
}

struct writer {
    lua_State *lua;
    bool script_resp3, resp3;
    struct buf *out;
    size_t start;
    int depth;
};

static void write_value(struct writer *writer);

static struct slice text_to_write(const struct writer *writer, int index) {
    struct slice text = vm_check_slice(writer->lua, index);
    vm_hold(writer->lua, writer->out->len - writer->start + text.len);
    return text;
}

/* Pushes the field of the table on top, if it has that type. No metamethod runs. */
static bool push_field(lua_State *lua, const char *name, int type) {
    lua_pushstring(lua, name);
    lua_rawget(lua, -2);
    if (lua_type(lua, -1) == type) return true;
    lua_pop(lua, 1);
    return false;
}

static void write_line(struct writer *writer, char type) {
    struct slice text = text_to_write(writer, -1);
    struct buf *out = writer->out;
    if (type != '(') text.len = strlen(text.data);
    if (type == '(' && !writer->resp3) {
        buf_printf(out, "$%zu\r\n", text.len);
    } else {
        buf_add(out, &type, 1);
    }
    char *copy = buf_reserve(out, text.len);
    for (size_t i = 0; i < text.len; i++) {
        copy[i] = text.data[i];
        if (copy[i] == '\r' || copy[i] == '\n') copy[i] = ' ';
    }
    out->len += text.len;
    buf_add_slice(out, SLICE("\r\n"));
}

static void write_double(struct writer *writer) {
    char text[32];
    (void)snprintf(text, sizeof text, "%.17g", lua_tonumber(writer->lua, -1));
    if (writer->resp3) {
        buf_printf(writer->out, ",%s\r\n", text);
    } else {
        reply_bulk_text(writer->out, text);
    }
}

/* On success the table is left on top of the one that holds it. */
static bool write_verbatim(struct writer *writer) {
    lua_State *lua = writer->lua;
    int top = lua_gettop(lua);
    bool complete = push_field(lua, "verbatim_string", LUA_TTABLE) && push_field(lua, "format", LUA_TSTRING);
    if (complete) lua_insert(lua, -2);
    if (!complete || !push_field(lua, "string", LUA_TSTRING)) {
        lua_settop(lua, top);
        return false;
    }
    struct slice text = text_to_write(writer, -1);
    if (writer->resp3) {
        buf_printf(writer->out, "=%zu\r\n%-3.3s:", text.len + 4, lua_tostring(lua, -3));
        buf_add_slice(writer->out, text);
        buf_add_slice(writer->out, SLICE("\r\n"));
    } else {
        reply_bulk(writer->out, text);
    }
    return true;
}

static void write_pairs(struct writer *writer, bool with_values) {
    lua_State *lua = writer->lua;
    size_t count = 0;
    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1), count++) vm_step(lua);
    (with_values ? reply_map : reply_set)(writer->out, writer->resp3, count);
    for (lua_pushnil(lua); lua_next(lua, -2) != 0;) {
        lua_pushvalue(lua, -2);
        write_value(writer);
        if (with_values) {
            write_value(writer);
        } else {
            lua_pop(lua, 1);
        }
    }
}

static void write_list(struct writer *writer) {
    lua_State *lua = writer->lua;
    int count = 0;
    for (bool more = true; more; count += more) {
        vm_step(lua);
        lua_rawgeti(lua, -1, count + 1);
        more = !lua_isnil(lua, -1);
        lua_pop(lua, 1);
    }
    reply_array(writer->out, (size_t)count);
    for (int i = 1; i <= count; i++) {
        lua_rawgeti(lua, -1, i);
        write_value(writer);
    }
}

static void write_table(struct writer *writer) {
    lua_State *lua = writer->lua;
    if (push_field(lua, "err", LUA_TSTRING)) {
        write_line(writer, '-');
    } else if (push_field(lua, "ok", LUA_TSTRING)) {
        write_line(writer, '+');
    } else if (push_field(lua, "double", LUA_TNUMBER)) {
        write_double(writer);
    } else if (push_field(lua, "big_number", LUA_TSTRING)) {
        write_line(writer, '(');
    } else if (write_verbatim(writer)) {
        return;
    } else if (push_field(lua, "map", LUA_TTABLE)) {
        write_pairs(writer, true);
    } else if (push_field(lua, "set", LUA_TTABLE)) {
        write_pairs(writer, false);
    } else {
        write_list(writer);
    }
}

static void write_boolean(struct writer *writer, bool value) {
    if (writer->script_resp3 && writer->resp3) {
        buf_add_slice(writer->out, value ? SLICE("#t\r\n") : SLICE("#f\r\n"));
    } else if (writer->script_resp3 || value) {
        reply_integer(writer->out, value);
    } else {
        reply_null(writer->out, writer->resp3);
    }
}

static void write_value(struct writer *writer) {
    lua_State *lua = writer->lua;
    int top = lua_gettop(lua), type = lua_type(lua, -1);
    vm_hold(lua, writer->out->len - writer->start);
    if (writer->depth == DEPTH_MAX || lua_checkstack(lua, SLOTS_PER_LEVEL) == 0) {
        reply_error(writer->out, "ERR reached lua stack limit");
    } else if (type == LUA_TSTRING) {
        reply_bulk(writer->out, text_to_write(writer, -1));
    } else if (type == LUA_TNUMBER) {
        /* What does not fit becomes the least integer, as it does in Redis on x86. */
        lua_Number number = lua_tonumber(lua, -1);
        reply_integer(writer->out, fabs(number) < 0x1p63 ? (int64_t)number : INT64_MIN);
    } else if (type == LUA_TBOOLEAN) {
        write_boolean(writer, lua_toboolean(lua, -1) != 0);
    } else if (type == LUA_TTABLE) {
        writer->depth++;
        write_table(writer);
        writer->depth--;
    } else {
        reply_null(writer->out, writer->resp3);
    }
    lua_settop(lua, top - 1);
}

void convert_to_reply(lua_State *lua, bool script_resp3, bool resp3, struct buf *out) {
    write_value(&(struct writer){lua, script_resp3, resp3, out, out->len, 0});
}
