/* verify.c: `redoubt verify`. */
#include "base/check.h"
#include "base/io_real.h"
#include "node/cli/cli.h"
#include "recovery/offline.h"

#include <inttypes.h>
#include <stdio.h>

static const struct option_row options[] = {
    {"dir", OPTION_TEXT, "DIR", "a stopped node's data directory", .required = true},
};

static void print_damage(void *ctx, const char *file, uint64_t offset, const char *why) {
    (void)ctx;
    printf("damaged: %s at offset %" PRIu64 ": %s\n", file, offset, why);
}

static void print_note(void *ctx, const char *text) {
    (void)ctx;
    printf("note: %s\n", text);
}

static enum exit_status run(const struct option_value *values, struct err *err) {
    static const struct offline_verify_events events = {.on_damage = print_damage, .on_note = print_note};
    const char *dir = values[0].text;
    struct io *io = NULL;
    if (io_real_open(&(struct io_real_options){.dir = dir, .read_only = true}, &io, err) != 0)
        return STATUS_FAILED;
    struct offline_verify_totals totals = {0};
    int result = offline_verify(io, &events, NULL, &totals, err);
    io_real_close(io);
    if (result != 0) {
        err_prefix(err, "%s", dir);
        return STATUS_FAILED;
    }
    printf("Checked %" PRIu64 " files, %" PRIu64 " bytes%s\n", totals.files, totals.bytes,
           totals.damaged == 0 ? ": all intact." : ".");
    if (totals.damaged == 0) return STATUS_OK;
    err_fill(err, ERR_CORRUPT,
             "%s is damaged. Keep a copy of it. A member of a cluster mends itself from its peers when it "
             "starts; a one-node store needs a backup",
             dir);
    return STATUS_FAILED;
}

const struct subcommand subcommand_verify = {
    .name = "verify",
    .summary = "Checks every checksum of a stopped node.",
    .usage = "--dir DIR",
    .details = "It changes nothing. It names each damaged file and offset, and fails if there is one.",
    .example = "redoubt verify --dir data/n1",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
