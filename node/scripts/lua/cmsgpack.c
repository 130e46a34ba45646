/* cmsgpack.c: MessagePack for scripts, with the functions and the encodings of Redis's `cmsgpack`. */
#include "base/pack.h"
#include "node/scripts/lua/libraries.h"

#include <math.h>

#define PACK_DEPTH_MAX 16 /* Deeper tables become nil, which also ends cycles. */
#define UNPACK_DEPTH_MAX 2000

static void pack_value(lua_State *lua, msgpack_packer *packer, int depth);

static void pack_number(msgpack_packer *packer, lua_Number number) {
    if (number >= -0x1p63 && number < 0x1p63 && number == floor(number)) {
        msgpack_pack_int64(packer, (int64_t)number);
    } else if (number == (float)number) {
        msgpack_pack_float(packer, (float)number);
    } else {
        msgpack_pack_double(packer, number);
    }
}

static void pack_table(lua_State *lua, msgpack_packer *packer, int depth) {
    luaL_checkstack(lua, 4, "nested tables");
    size_t count = 0;
    lua_Number last_index = 0;
    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1), count++) {
        vm_step(lua);
        lua_Number key = lua_type(lua, -2) == LUA_TNUMBER ? lua_tonumber(lua, -2) : 0;
        last_index = key >= 1 && key == floor(key) ? fmax(last_index, key) : INFINITY;
    }
    if (last_index == (lua_Number)count) {
        msgpack_pack_array(packer, count);
        for (int i = 1; i <= (int)count; i++) {
            lua_rawgeti(lua, -1, i);
            pack_value(lua, packer, depth + 1);
        }
        return;
    }
    msgpack_pack_map(packer, count);
    for (lua_pushnil(lua); lua_next(lua, -2) != 0;) {
        lua_pushvalue(lua, -2);
        pack_value(lua, packer, depth + 1);
        pack_value(lua, packer, depth + 1);
    }
}

/* Pops it. */
static void pack_value(lua_State *lua, msgpack_packer *packer, int depth) {
    int type = lua_type(lua, -1);
    struct slice text = type == LUA_TSTRING ? vm_check_slice(lua, -1) : SLICE("");
    vm_hold(lua, ((struct buf *)packer->data)->len + text.len);
    if (type == LUA_TSTRING) {
        msgpack_pack_str_with_body(packer, text.data, text.len);
    } else if (type == LUA_TNUMBER) {
        pack_number(packer, lua_tonumber(lua, -1));
    } else if (type == LUA_TBOOLEAN) {
        (lua_toboolean(lua, -1) ? msgpack_pack_true : msgpack_pack_false)(packer);
    } else if (type == LUA_TTABLE && depth < PACK_DEPTH_MAX) {
        pack_table(lua, packer, depth);
    } else {
        msgpack_pack_nil(packer);
    }
    lua_pop(lua, 1);
}

static int pack_all(lua_State *lua) {
    int count = lua_gettop(lua);
    luaL_argcheck(lua, count > 0, 0, "MessagePack pack needs input.");
    struct buf *out = vm_scratch(lua);
    for (int i = 1; i <= count; i++) {
        lua_pushvalue(lua, i);
        pack_value(lua, &(msgpack_packer){out, pack_write}, 0);
    }
    vm_push_slice(lua, buf_slice(out));
    vm_scratch(lua);
    vm_hold(lua, 0);
    return 1;
}

/* msgpack-c's unpacker allocates from the counts that the input declares, so this one is our own. */
struct input {
    lua_State *lua;
    struct slice rest;
    int depth;
};

static void push_value(struct input *in);

static struct slice take(struct input *in, uint64_t bytes) {
    if (bytes > in->rest.len) luaL_error(in->lua, "Missing bytes in input.");
    struct slice taken = {in->rest.data, bytes};
    in->rest = slice_skip(in->rest, bytes);
    return taken;
}

static uint64_t take_number(struct input *in, size_t bytes) {
    struct slice digits = take(in, bytes);
    uint64_t number = 0;
    for (size_t i = 0; i < bytes; i++) number = number << 8 | (uint8_t)digits.data[i];
    return number;
}

static void push_table(struct input *in, uint64_t count, bool map) {
    if (++in->depth > UNPACK_DEPTH_MAX) luaL_error(in->lua, "Input is nested too deeply.");
    luaL_checkstack(in->lua, 3, "nested tables");
    lua_newtable(in->lua);
    for (uint64_t i = 1; i <= count; i++) {
        if (map) {
            push_value(in);
        } else {
            lua_pushnumber(in->lua, (lua_Number)i);
        }
        push_value(in);
        lua_rawset(in->lua, -3);
    }
    in->depth--;
}

static lua_Number take_scalar(struct input *in, unsigned type) {
    if (type < 0x80 || type >= 0xe0) return (int8_t)type;
    union {
        uint32_t bits32;
        uint64_t bits64;
        float real32;
        double real64;
    } value;
    if (type == 0xca) {
        value.bits32 = (uint32_t)take_number(in, 4);
        return value.real32;
    }
    if (type == 0xcb) {
        value.bits64 = take_number(in, 8);
        return value.real64;
    }
    uint64_t bits = take_number(in, 1U << (type & 3));
    if (type == 0xd0) return (int8_t)bits;
    if (type == 0xd1) return (int16_t)bits;
    if (type == 0xd2) return (int32_t)bits;
    return type == 0xd3 ? (lua_Number)(int64_t)bits : (lua_Number)bits;
}

static void push_value(struct input *in) {
    lua_State *lua = in->lua;
    vm_step(lua);
    unsigned type = (unsigned)take_number(in, 1);
    if (type < 0x80 || type >= 0xe0 || (type >= 0xca && type <= 0xd3)) {
        lua_pushnumber(lua, take_scalar(in, type));
    } else if (type < 0xa0) {
        push_table(in, type & 0xf, type < 0x90);
    } else if (type < 0xc0) {
        vm_push_slice(lua, take(in, type & 0x1f));
    } else if (type == 0xc0) {
        lua_pushnil(lua);
    } else if (type == 0xc2 || type == 0xc3) {
        lua_pushboolean(lua, type == 0xc3);
    } else if (type >= 0xd9 && type <= 0xdb) {
        vm_push_slice(lua, take(in, take_number(in, 1U << (type - 0xd9))));
    } else if (type >= 0xdc) {
        push_table(in, take_number(in, 2U << (type & 1)), type >= 0xde);
    } else {
        luaL_error(lua, "Bad data format in input.");
    }
}

/* With `tells_offset` the values follow the offset of what is left, or -1. */
static int unpack_values(lua_State *lua, lua_Integer limit, lua_Integer offset, bool tells_offset) {
    struct slice all = vm_check_slice(lua, 1);
    if (offset < 0 || limit < 0) {
        return luaL_error(lua, "Invalid request to unpack with offset of %d and limit of %d.", (int)offset,
                          (int)all.len);
    }
    if ((size_t)offset > all.len) {
        return luaL_error(lua, "Start offset %d greater than input length %d.", (int)offset, (int)all.len);
    }
    struct input in = {lua, slice_skip(all, (size_t)offset), 0};
    int count = 0;
    for (; count < limit && in.rest.len > 0; count++) {
        luaL_checkstack(lua, 2, "too many values at once; use unpack_one or unpack_limit");
        push_value(&in);
    }
    if (!tells_offset) return count;
    lua_pushinteger(lua, in.rest.len > 0 ? (lua_Integer)(all.len - in.rest.len) : -1);
    lua_insert(lua, -count - 1);
    return count + 1;
}

static int unpack_all(lua_State *lua) {
    return unpack_values(lua, INT32_MAX, 0, false);
}

static int unpack_one(lua_State *lua) {
    return unpack_values(lua, 1, luaL_optinteger(lua, 2, 0), true);
}

static int unpack_limit(lua_State *lua) {
    lua_Integer limit = luaL_checkinteger(lua, 2), offset = luaL_optinteger(lua, 3, 0);
    return limit == 0 && offset == 0 ? unpack_all(lua) : unpack_values(lua, limit, offset, true);
}

void cmsgpack_library_open(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"pack", pack_all},         {"unpack", unpack_all}, {"unpack_limit", unpack_limit},
        {"unpack_one", unpack_one}, {NULL, NULL},
    };
    luaL_register(lua, "cmsgpack", functions);
    lua_pop(lua, 1);
}
