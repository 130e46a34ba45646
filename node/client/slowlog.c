#include "node/client/slowlog.h"

#include "node/client/session.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

#define KEPT_ARGUMENTS 32
#define KEPT_BYTES 128

/* Redoubt has none of Redis's settings that hold passwords, but a tool may try to set them. */
static bool is_secret(const struct timed_command *timed, size_t i) {
    const char *name = timed->command->name;
    if (strcmp(name, "auth") == 0) return i > 0;
    if (strcmp(name, "hello") == 0) return i > 1;
    if (strcmp(name, "config|set") != 0 || i < 3) return false;
    struct slice setting = timed->argv[i - 1];
    return arg_is(setting, "requirepass") || arg_is(setting, "masterauth") ||
           arg_is(setting, "tls-key-file-pass") || arg_is(setting, "tls-client-key-file-pass");
}

static void add_cut(struct buf *out, struct slice text) {
    struct buf kept = {0};
    buf_add(&kept, text.data, min_u64(text.len, KEPT_BYTES));
    if (text.len > KEPT_BYTES) buf_printf(&kept, "... (%zu more bytes)", text.len - KEPT_BYTES);
    reply_bulk(out, buf_slice(&kept));
    buf_free(&kept);
}

static void add_remainder(struct buf *out, size_t count, const char *things) {
    struct buf text = {0};
    buf_printf(&text, "... (%zu more %s)", count, things);
    reply_bulk(out, buf_slice(&text));
    buf_free(&text);
}

static void add_arguments(struct buf *out, const struct timed_command *timed) {
    bool cut = timed->argc > KEPT_ARGUMENTS;
    size_t kept = cut ? KEPT_ARGUMENTS - 1 : timed->argc;
    reply_array(out, kept + cut + (timed->companions > 0));
    for (size_t i = 0; i < kept; i++)
        add_cut(out, is_secret(timed, i) ? SLICE("(redacted)") : timed->argv[i]);
    if (cut) add_remainder(out, timed->argc - kept, "arguments");
    if (timed->companions > 0) add_remainder(out, timed->companions, "commands");
}

void slowlog_add(struct slowlog *log, const struct session *session, const struct timed_command *timed) {
    struct io *io = session->server->io;
    struct buf entry = {0};
    reply_array(&entry, 6);
    reply_integer(&entry, log->next_id++);
    reply_integer(&entry, io->wall_ms(io) / 1000);
    reply_integer(&entry, (int64_t)timed->duration_us);
    add_arguments(&entry, timed);
    reply_bulk_text(&entry, session->address);
    add_cut(&entry, buf_slice(&session->name));
    *RING_PUSH(&log->entries) = entry;
    slowlog_trim(log, log->max_length);
}

void slowlog_trim(struct slowlog *log, size_t length) {
    for (; log->entries.count > length; RING_POP(&log->entries)) buf_free(RING_AT(&log->entries, 0));
}

void slowlog_free(struct slowlog *log) {
    slowlog_trim(log, 0);
    free(log->entries.items);
}
