/* Listing a stopped node's logs. */
#include "tests/unit/recovery/rig.h"

#include <inttypes.h>

static struct rig *rig;
static struct buf listing;

static void set_up(void) {
    rig = rig_new();
}

static void tear_down(void) {
    buf_free(&listing);
    rig_free(rig);
}

TestSuite(offline, .init = set_up, .fini = tear_down, .timeout = RIG_TIMEOUT_SECONDS);

static void list_image(void *ctx, struct log_id upto, struct capture_totals totals, uint64_t bytes) {
    (void)bytes;
    buf_printf(ctx, "image at %" PRIu64 " with %" PRIu64 " keys", upto.position, totals.keys);
}

static void list_record(void *ctx, const struct record *record, bool only_in_journal) {
    buf_printf(ctx, ", %" PRIu64 " in %s", record->id.position, only_in_journal ? "journal" : "file");
}

static const struct offline_segment_events events = {list_image, list_record};

Test(offline, a_segment_is_listed_from_its_image_to_the_records_that_only_the_journal_has) {
    rig_append(rig, 2, 1, 1, 4);
    rig_rotate(rig);
    rig_checkpoint(rig, 2, ID(1, 3));
    rig_append(rig, 2, 1, 5, 5);
    rig_stop(rig);
    cr_assert_eq(offline_read_segment(rig->io, 2, &events, &listing, &rig->err), 0);
    cr_assert_str_eq(listing.data, "image at 3 with 3 keys, 4 in file, 5 in journal");
}

Test(offline, a_segment_that_the_store_lacks_is_refused) {
    rig_stop(rig);
    cr_assert_eq(offline_read_segment(rig->io, RIG_SEGMENTS, &events, &listing, &rig->err), -1);
    cr_assert_eq(rig->err.code, ERR_INVALID);
}

static void count_record(void *sink, struct slice record) {
    (void)record;
    ++*(size_t *)sink;
}

Test(offline, the_global_log_is_what_start_up_would_restore) {
    rig_rotate(rig);
    for (int i = 0; i < 3; i++) rig_count(rig);
    rig_stop(rig);
    size_t count = 0;
    cr_assert_eq(offline_read_global(rig->io, count_record, &count, &rig->err), 0);
    rig_start(rig);
    cr_assert(count == 4 && count == rig->restored);
}
