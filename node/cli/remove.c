/* remove.c: `redoubt remove`, which repeats REDOUBT REMOVE until the node is gone. */
#include "base/check.h"
#include "node/cli/line.h"
#include "node/cli/query.h"

#include <stdio.h>

#define ANSWER_TIMEOUT_MS 3000
#define ASK_AGAIN_MS 200
#define PRINT_EVERY_MS 1000
#define PATIENCE_MS 10000 /* With a node that is out of reach, or out of touch with the others. */

enum {
    NAME = TARGET_OPTION_COUNT,
    FORCE
};

static const struct option_row options[] = {
    TARGET_OPTIONS,
    [NAME] = {"name", OPTION_OPERAND, "NAME", "the node to remove, up or down", .required = true},
    [FORCE] = {"force", OPTION_FLAG, .help = "allow only two nodes to remain, which survive no failure"},
};

struct removal {
    struct target target;
    char name[LIMIT_NAME_BYTES + 1];
    bool force;
    bool connected; /* Ever. */
    bool begun, done;
    struct query *query;
    struct buf printed;
    uint64_t printed_ms;
};

static void show_progress(struct removal *removal, struct slice text) {
    if (slice_equal(text, buf_slice(&removal->printed)) ||
        line_now_ms() < removal->printed_ms + PRINT_EVERY_MS)
        return;
    fprintf(stderr, "%.*s\n", (int)text.len, text.data);
    removal->printed.len = 0;
    buf_add_slice(&removal->printed, text);
    removal->printed_ms = line_now_ms();
}

/* ERR_IO: another try may do better. */
static int ask(struct removal *removal, struct err *err) {
    struct reply reply;
    if (removal->query == NULL && query_open(&removal->target, ANSWER_TIMEOUT_MS, &removal->query, err) != 0)
        return -1;
    removal->connected = true;
    query_sendf(removal->query, "REDOUBT REMOVE %s%s", removal->name, removal->force ? " FORCE" : "");
    if (query_receive(removal->query, &reply, err) != 0) {
        query_close(removal->query);
        removal->query = NULL;
        return -1;
    }
    const struct slice refused = SLICE("ERR refused: ");
    if (reply.type == REPLY_ERROR && reply.text.len > refused.len &&
        memcmp(reply.text.data, refused.data, refused.len) == 0) {
        struct slice why = slice_skip(reply.text, refused.len);
        return err_set(err, ERR_INVALID, "%s is not removed: %.*s", removal->name, (int)why.len, why.data);
    }
    if (reply.type != REPLY_STATUS && reply.type != REPLY_STRING) {
        query_blame(removal->query, &reply, err);
        err->code = query_is_passing(&reply) ? ERR_IO : ERR_INVALID;
        return -1;
    }
    removal->begun = true;
    removal->done = reply.type == REPLY_STATUS;
    if (!removal->done) show_progress(removal, reply.text);
    return 0;
}

static int see_through(struct removal *removal, struct err *err) {
    for (uint64_t answered_ms = line_now_ms();; line_pause(ASK_AGAIN_MS)) {
        if (ask(removal, err) == 0) {
            if (removal->done) return 0;
            answered_ms = line_now_ms();
        } else if (err->code != ERR_IO || !removal->connected || line_now_ms() > answered_ms + PATIENCE_MS) {
            if (!removal->begun || err->code != ERR_IO) return -1;
            return err_wrap(err, "the removal may go on; run this again through another node to follow it");
        }
    }
}

static enum exit_status run(const struct option_value *values, struct err *err) {
    struct removal removal = {.force = values[FORCE].given};
    if (address_read_name(slice_of(values[NAME].text), removal.name, err) != 0) return STATUS_USAGE;
    enum exit_status status = target_read(values, &removal.target, err);
    if (status == STATUS_OK && see_through(&removal, err) != 0) status = STATUS_FAILED;
    if (status == STATUS_OK) printf("%s is removed. Its directory can be deleted.\n", removal.name);
    query_close(removal.query);
    buf_free(&removal.printed);
    return status;
}

const struct subcommand subcommand_remove = {
    .name = "remove",
    .summary = "Moves a node's segments to the others, then takes it out of the cluster.",
    .usage = "NAME " TARGET_USAGE " [--force]",
    .details =
        "The node may be up or down; one that is up exits at the end. The cluster does the work, so it goes\n"
        "on if this command is interrupted. Run it again to follow it.",
    .example = "redoubt remove n4 --port 6379",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
