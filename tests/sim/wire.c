#include "tests/sim/wire.h"

#include <stdlib.h>

void wire_put_command(struct buf *out, struct slice line) {
    size_t words = 1;
    for (size_t i = 0; i < line.len; i++) words += line.data[i] == ' ';
    buf_printf(out, "*%zu\r\n", words);
    while (words-- > 0) {
        size_t len =
            words > 0 ? (size_t)((const char *)memchr(line.data, ' ', line.len) - line.data) : line.len;
        buf_printf(out, "$%zu\r\n", len);
        buf_add(out, line.data, len);
        buf_add_slice(out, SLICE("\r\n"));
        if (words > 0) line = slice_skip(line, len + 1);
    }
}

bool wire_take_item(struct slice *input, struct wire_item *item) {
    const char *end = input->len > 1 ? memmem(input->data + 1, input->len - 1, "\r\n", 2) : NULL;
    if (end == NULL) return false;
    size_t line_bytes = (size_t)(end - input->data);
    *item = (struct wire_item){.type = input->data[0], .text = {input->data + 1, line_bytes - 1}};
    struct slice rest = slice_skip(*input, line_bytes + 2);
    if (item->type == ':' || item->type == '$' || item->type == '*') {
        item->number = strtoll(item->text.data, NULL, 10);
        item->null = item->type != ':' && item->number < 0;
    }
    if (item->type == '$' && !item->null) {
        if (rest.len < (size_t)item->number + 2) return false;
        item->text = (struct slice){rest.data, (size_t)item->number};
        rest = slice_skip(rest, item->text.len + 2);
    }
    *input = rest;
    return true;
}

bool wire_take_reply(struct slice *input, struct slice *reply) {
    struct slice rest = *input;
    for (int64_t due = 1; due > 0; due--) {
        struct wire_item item;
        if (!wire_take_item(&rest, &item)) return false;
        if (item.type == '*' && !item.null) due += item.number;
    }
    *reply = (struct slice){input->data, input->len - rest.len};
    *input = rest;
    return true;
}

static void describe_next(struct buf *out, struct slice *input) {
    struct wire_item item;
    if (!wire_take_item(input, &item)) return;
    if (item.null) {
        buf_printf(out, "nil");
    } else if (item.type != '*') {
        buf_printf(out, "%s%.*s", item.type == '-' ? "-" : "", (int)item.text.len, item.text.data);
    } else {
        buf_printf(out, "[");
        for (int64_t i = 0; i < item.number; i++) {
            if (i > 0) buf_printf(out, ", ");
            describe_next(out, input);
        }
        buf_printf(out, "]");
    }
}

void wire_describe(struct buf *out, struct slice reply) {
    describe_next(out, &reply);
}
