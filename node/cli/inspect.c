/* inspect.c: `redoubt inspect`. */
#include "base/check.h"
#include "base/io_real.h"
#include "base/limits.h"
#include "coordinator/describe.h"
#include "node/cli/cli.h"
#include "recovery/offline.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    DIR,
    GLOBAL,
    SEGMENT,
    JSON
};

static const struct option_row options[] = {
    [DIR] = {"dir", OPTION_TEXT, "DIR", "a stopped node's data directory", .required = true},
    [GLOBAL] = {"global", OPTION_FLAG, .help = "print the global log"},
    [SEGMENT] = {"segment", OPTION_NUMBER, "N", "print this segment's image summary, and the log after it",
                 .max = LIMIT_SEGMENTS - 1},
    [JSON] = {"json", OPTION_FLAG, .help = "print one JSON object a line, each with a \"type\""},
};

struct listing {
    bool json;
    size_t lines;
};

/* Starts a line. */
static void print_place(struct listing *listing, const char *type, struct log_id id) {
    listing->lines++;
    printf(listing->json ? "{\"type\": \"%s\", \"epoch\": %" PRIu64 ", \"position\": %" PRIu64
                         : "%-8s  epoch %" PRIu64 ", position %" PRIu64,
           type, id.epoch, id.position);
}

static void print_image(void *ctx, struct log_id upto, struct capture_totals totals, uint64_t bytes) {
    struct listing *listing = ctx;
    print_place(listing, "image", upto);
    printf(listing->json ? ", \"keys\": %" PRIu64 ", \"spilled_transactions\": %" PRIu64
                           ", \"bytes\": %" PRIu64 "}\n"
                         : ", %" PRIu64 " keys, %" PRIu64 " spilled transactions, %" PRIu64 " bytes\n",
           totals.keys, totals.spilled_transactions, bytes);
}

static void print_record(void *ctx, const struct record *record, bool only_in_journal) {
    struct listing *listing = ctx;
    print_place(listing, record->kind == RECORD_ABORT ? "abort" : "prepared", record->id);
    if (record->txn.front != 0)
        printf(listing->json ? ", \"transaction\": \"%" PRIu64 ".%" PRIu64 "\""
                             : ", transaction %" PRIu64 ".%" PRIu64,
               record->txn.front, record->txn.number);
    if (record->kind == RECORD_PREPARED)
        printf(listing->json ? ", \"redo_bytes\": %zu" : ", %zu bytes of redo", record->redo.len);
    if (listing->json)
        printf(", \"only_in_journal\": %s}\n", only_in_journal ? "true" : "false");
    else
        puts(only_in_journal ? ", only in the journal" : "");
}

static int print_segment(struct io *io, uint32_t segment, bool json, struct err *err) {
    static const struct offline_segment_events events = {.on_image = print_image, .on_record = print_record};
    struct listing listing = {.json = json};
    if (offline_read_segment(io, segment, &events, &listing, err) != 0) return -1;
    if (listing.lines == 0 && !json) printf("This node has no image and no record of segment %u.\n", segment);
    return 0;
}

static int print_global(struct io *io, bool json, struct err *err) {
    struct buf text = {0};
    int result = describe_global_log(io, json, &text, err);
    if (text.len > 0) fwrite(text.data, 1, text.len, stdout);
    buf_free(&text);
    return result;
}

static enum exit_status run(const struct option_value *values, struct err *err) {
    if (values[GLOBAL].given == values[SEGMENT].given)
        return usage_error(err, "give either --global or --segment N");
    struct io *io = NULL;
    if (io_real_open(&(struct io_real_options){.dir = values[DIR].text, .read_only = true}, &io, err) != 0)
        return STATUS_FAILED;
    int result = values[GLOBAL].given ? print_global(io, values[JSON].given, err)
                                      : print_segment(io, values[SEGMENT].number, values[JSON].given, err);
    io_real_close(io);
    if (result == 0) return STATUS_OK;
    err_prefix(err, "%s", values[DIR].text);
    return STATUS_FAILED;
}

const struct subcommand subcommand_inspect = {
    .name = "inspect",
    .summary = "Prints a stopped node's global log, or one of its segments.",
    .usage = "--dir DIR (--global | --segment N) [--json]",
    .details = "It changes nothing. On a running cluster, \"REDOUBT LOCATE key\" gives a key's segment.",
    .example = "redoubt inspect --dir data/n1 --segment 17",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
