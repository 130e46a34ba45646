#include "node/scripts/shebang.h"

#include "base/check.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

/* Takes what precedes the next separator, and that too. */
static struct slice take_until(struct slice *rest, const char *separators) {
    struct slice taken = {rest->data, 0};
    while (taken.len < rest->len && strchr(separators, rest->data[taken.len]) == NULL) taken.len++;
    *rest = slice_skip(*rest, taken.len + (taken.len < rest->len));
    return taken;
}

static bool parse_flags(struct slice flags, struct shebang *shebang, struct buf *out) {
    static const char *const ignored[] = {"allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"};
    while (flags.len > 0) {
        struct slice flag = take_until(&flags, ",");
        bool known = slice_equal(flag, SLICE("no-writes"));
        shebang->no_writes |= known;
        for (size_t i = 0; i < COUNT_OF(ignored); i++) known |= slice_equal(flag, slice_of(ignored[i]));
        if (known) continue;
        reply_errorf(out, "ERR Unexpected flag in script shebang: %.*s", ARG_QUOTED(flag));
        return false;
    }
    return true;
}

bool shebang_parse(struct slice text, struct shebang *shebang, struct buf *out) {
    const struct slice option = SLICE("flags=");
    *shebang = (struct shebang){.present = text.len >= 2 && memcmp(text.data, "#!", 2) == 0, .code = text};
    if (!shebang->present) return true;
    const char *end = memchr(text.data, '\n', text.len);
    if (end == NULL) {
        reply_error(out, "ERR Invalid script shebang");
        return false;
    }
    struct slice line = {text.data, (size_t)(end - text.data)};
    shebang->code = slice_skip(text, line.len);
    struct slice word = take_until(&line, " \t\r");
    if (!slice_equal(word, SLICE("#!lua"))) {
        reply_errorf(out, "ERR Unexpected engine in script shebang: %.*s", ARG_QUOTED(word));
        return false;
    }
    while (line.len > 0) {
        word = take_until(&line, " \t\r");
        if (word.len == 0) continue;
        if (word.len < option.len || memcmp(word.data, option.data, option.len) != 0) {
            reply_errorf(out, "ERR Unknown lua shebang option: %.*s", ARG_QUOTED(word));
            return false;
        }
        if (!parse_flags(slice_skip(word, option.len), shebang, out)) return false;
    }
    return true;
}
