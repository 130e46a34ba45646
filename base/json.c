#include "base/json.h"

void json_quote(struct buf *out, struct slice text) {
    buf_add(out, "\"", 1);
    for (size_t i = 0; i < text.len; i++) {
        uint8_t byte = (uint8_t)text.data[i];
        if (byte == '"' || byte == '\\') {
            buf_printf(out, "\\%c", byte);
        } else if (byte < 0x20 || byte >= 0x7f) {
            buf_printf(out, "\\u%04x", byte);
        } else {
            buf_add(out, &byte, 1);
        }
    }
    buf_add(out, "\"", 1);
}
