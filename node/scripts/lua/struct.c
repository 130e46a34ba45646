/* struct.c: the `struct` library of Redis's scripts, which packs values into binary records. */
#include "node/scripts/lua/libraries.h"

#include <ctype.h>
#include <math.h>

#define INTEGER_BYTES_MAX 32
#define NATIVE_BIG_ENDIAN (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__)

struct layout {
    lua_State *lua;
    const char *format; /* What is left of it. */
    bool big_endian;
    size_t alignment;

    /* The field in hand. */
    char letter;
    size_t bytes, padding;
};

union real {
    uint32_t bits32;
    uint64_t bits64;
    float real32;
    double real64;
};

static struct layout layout_of(lua_State *lua) {
    return (struct layout){lua, luaL_checkstring(lua, 1), NATIVE_BIG_ENDIAN, .alignment = 1};
}

static size_t take_count(struct layout *layout, size_t otherwise) {
    if (!isdigit((unsigned char)*layout->format)) return otherwise;
    char *end;
    unsigned long count = strtoul(layout->format, &end, 10);
    if (count > INT32_MAX) luaL_error(layout->lua, "integral size overflow");
    layout->format = end;
    return count;
}

static void take_option(struct layout *layout, char letter) {
    lua_State *lua = layout->lua;
    if (letter == '<' || letter == '>') {
        layout->big_endian = letter == '>';
    } else if (letter == '!') {
        layout->alignment = take_count(layout, sizeof(double));
        if (__builtin_popcountl(layout->alignment) != 1) {
            luaL_error(lua, "alignment %d is not a power of 2", (int)layout->alignment);
        }
    } else if (letter != ' ') {
        luaL_argerror(lua, 1, lua_pushfstring(lua, "invalid format option '%c'", letter));
    }
}

/* Moves on to the field that would start at `offset`. False after the last. */
static bool next_field(struct layout *layout, size_t offset) {
    static const char letters[] = "bBhHiIlLTfdxcs";
    static const uint8_t sizes[] = {1, 1, 2, 2, 4, 4, 8, 8, 8, 4, 8, 1, 1, 0};
    for (char letter; (letter = *layout->format) != '\0';) {
        vm_step(layout->lua);
        layout->format++;
        const char *known = strchr(letters, letter);
        if (known == NULL) {
            take_option(layout, letter);
            continue;
        }
        size_t bytes = sizes[known - letters];
        if (strchr("ciI", letter) != NULL) bytes = take_count(layout, bytes);
        if (letter != 'c' && bytes > INTEGER_BYTES_MAX) {
            luaL_error(layout->lua, "integral size %d is larger than limit of %d", (int)bytes,
                       INTEGER_BYTES_MAX);
        }
        size_t unit = letter == 'c' || bytes == 0 ? 1 : min_u64(bytes, layout->alignment);
        layout->letter = letter;
        layout->bytes = bytes;
        layout->padding = (unit - (offset & (unit - 1))) & (unit - 1);
        return true;
    }
    return false;
}

static size_t significance(const struct layout *layout, size_t byte) {
    return layout->big_endian ? layout->bytes - 1 - byte : byte;
}

static uint64_t bits_of(char letter, lua_Number number) {
    if (letter == 'f') return (union real){.real32 = (float)number}.bits32;
    if (letter == 'd') return (union real){.real64 = number}.bits64;
    if (number >= 0) return number < 0x1p64 ? (uint64_t)number : 0;
    return (uint64_t)(number >= -0x1p63 ? (int64_t)number : INT64_MIN);
}

static void pack_field(const struct layout *layout, int argument, struct buf *out) {
    lua_State *lua = layout->lua;
    if (layout->letter == 'c' || layout->letter == 's') {
        struct slice text = vm_check_slice(lua, argument);
        luaL_argcheck(lua, text.len >= layout->bytes, argument + 1, "string too short");
        size_t bytes = layout->bytes > 0 ? layout->bytes : text.len + (layout->letter == 's');
        vm_hold(lua, out->len + bytes);
        buf_add(out, text.data, bytes);
        return;
    }
    uint64_t bits = layout->letter == 'x' ? 0 : bits_of(layout->letter, luaL_checknumber(lua, argument));
    for (size_t i = 0; i < layout->bytes; i++) {
        size_t place = significance(layout, i);
        buf_add(out, &(uint8_t){(uint8_t)(place < sizeof bits ? bits >> 8 * place : 0)}, 1);
    }
}

static int struct_pack(lua_State *lua) {
    struct layout layout = layout_of(lua);
    struct buf *out = vm_scratch(lua);
    for (int argument = 2; next_field(&layout, out->len); argument += layout.letter != 'x') {
        for (size_t i = 0; i < layout.padding; i++) buf_add(out, "", 1);
        pack_field(&layout, argument, out);
    }
    vm_push_slice(lua, buf_slice(out));
    vm_scratch(lua);
    vm_hold(lua, 0);
    return 1;
}

static lua_Number read_number(const struct layout *layout, const char *field) {
    uint64_t bits = 0;
    for (size_t i = 0; i < layout->bytes; i++) {
        size_t place = significance(layout, i);
        if (place < sizeof bits) bits |= (uint64_t)(uint8_t)field[i] << 8 * place;
    }
    if (layout->letter == 'f') return (union real){.bits32 = (uint32_t)bits}.real32;
    if (layout->letter == 'd') return (union real){.bits64 = bits}.real64;
    if (isupper((unsigned char)layout->letter) || layout->bytes == 0) return (lua_Number)bits;
    size_t unused_bits = 64 - 8 * min_u64(layout->bytes, sizeof bits);
    return (lua_Number)((int64_t)(bits << unused_bits) >> unused_bits);
}

/* "c0" is as long as the value before it says, which it replaces. */
static size_t pop_length(lua_State *lua, struct slice data) {
    if (lua_gettop(lua) == 2 || !lua_isnumber(lua, -1)) luaL_error(lua, "format 'c0' needs a previous size");
    lua_Number length = lua_tonumber(lua, -1);
    luaL_argcheck(lua, length >= 0 && length <= (lua_Number)data.len, 2, "data string too short");
    lua_pop(lua, 1);
    return (size_t)length;
}

static int struct_unpack(lua_State *lua) {
    struct layout layout = layout_of(lua);
    struct slice data = vm_check_slice(lua, 2);
    lua_Integer first = luaL_optinteger(lua, 3, 1);
    luaL_argcheck(lua, first > 0, 3, "offset must be 1 or greater");
    lua_settop(lua, 2);
    size_t at = (size_t)first - 1;
    for (; next_field(&layout, at); at += layout.bytes) {
        luaL_checkstack(lua, 2, "too many results");
        at += layout.padding;
        if (layout.letter == 'c' && layout.bytes == 0) layout.bytes = pop_length(lua, data);
        luaL_argcheck(lua, at + layout.bytes <= data.len, 2, "data string too short");
        if (layout.letter == 's') {
            layout.bytes = strlen(data.data + at) + 1;
            if (at + layout.bytes > data.len) return luaL_error(lua, "unfinished string in data");
            lua_pushstring(lua, data.data + at);
        } else if (layout.letter == 'c') {
            lua_pushlstring(lua, data.data + at, layout.bytes);
        } else if (layout.letter != 'x') {
            lua_pushnumber(lua, read_number(&layout, data.data + at));
        }
    }
    lua_pushnumber(lua, (lua_Number)at + 1);
    return lua_gettop(lua) - 2;
}

static int struct_size(lua_State *lua) {
    struct layout layout = layout_of(lua);
    size_t bytes = 0;
    for (; next_field(&layout, bytes); bytes += layout.padding + layout.bytes) {
        luaL_argcheck(lua, layout.letter != 's', 1, "option 's' has no fixed size");
        luaL_argcheck(lua, layout.letter != 'c' || layout.bytes > 0, 1, "option 'c0' has no fixed size");
    }
    lua_pushnumber(lua, (lua_Number)bytes);
    return 1;
}

void struct_library_open(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"pack", struct_pack}, {"size", struct_size}, {"unpack", struct_unpack}, {NULL, NULL}};
    luaL_register(lua, "struct", functions);
    lua_pop(lua, 1);
}
