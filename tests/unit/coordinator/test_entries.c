#include "tests/unit/coordinator/rig.h"

static enum err_code decode_code(struct slice bytes) {
    struct entry entry;
    struct err err;
    return entry_decode(bytes, SEGMENTS, &entry, &err) == 0 ? ERR_NONE : err.code;
}

static enum err_code code_with_item(struct report_item item) {
    struct buf reports = {0}, bytes = {0};
    add_report(&reports, (struct report_header){A1, 1, 1}, &item);
    add_report(&reports, (struct report_header){B1, 1, 1}, NULL);
    entry_encode(&bytes, &(struct entry){.kind = ENTRY_COMMIT, .reports = buf_slice(&reports)});
    enum err_code code = decode_code(buf_slice(&bytes));
    buf_free(&reports);
    buf_free(&bytes);
    return code;
}

static enum err_code code_with_name(struct slice name) {
    struct buf bytes = {0};
    buf_add_slice(&bytes, RUN(ENTRY_VERSION, ENTRY_JOIN, A));
    pack_bytes(&bytes, name);
    enum err_code code = decode_code(buf_slice(&bytes));
    buf_free(&bytes);
    return code;
}

TestSuite(entries, .timeout = SUITE_TIMEOUT_SECONDS);

Test(entries, an_admission_keeps_all_its_fields) {
    struct entry sent = {.kind = ENTRY_ADMIT, .member = UINT64_MAX, .incarnation = 1ULL << 40, .nonce = 300};
    memset(sent.name, 'n', LIMIT_NAME_BYTES);
    struct buf bytes = {0};
    entry_encode(&bytes, &sent);
    struct entry got;
    struct err err;
    cr_assert_eq(entry_decode(buf_slice(&bytes), SEGMENTS, &got, &err), 0);
    cr_assert(got.kind == sent.kind && got.member == sent.member && got.incarnation == sent.incarnation);
    cr_assert(got.nonce == sent.nonce && strcmp(got.name, sent.name) == 0);
    buf_free(&bytes);
}

Test(entries, an_entry_that_is_cut_short_or_runs_on_is_corrupt) {
    struct buf reports = {0};
    add_report(&reports, (struct report_header){A1, 1, 1000}, &(struct report_item){.kind = ITEM_MARK});
    struct buf goals = {0};
    for (uint32_t i = 0; i < SEGMENTS; i++) pack_replica_set(&goals, &(struct replica_set){2, {A, B}});
    for (enum entry_kind kind = 0; kind < ENTRY_KIND_COUNT; kind++) {
        struct buf bytes = {0};
        entry_encode(&bytes, &(struct entry){.kind = kind,
                                             .reports = buf_slice(&reports),
                                             .member = 70000,
                                             .name = "name",
                                             .incarnation = 300,
                                             .nonce = 400,
                                             .restore = {RESTORE_LOADING, 500, 600},
                                             .address = SLICE("host:1"),
                                             .goals = buf_slice(&goals)});
        size_t whole = bytes.len;
        pack_uint(&bytes, 0);
        for (size_t len = 0; len <= bytes.len; len++) {
            bool valid = len == whole || (kind == ENTRY_COMMIT && len == whole - reports.len);
            struct slice cut = exact_copy(&bytes, len);
            cr_assert_eq(decode_code(cut), valid ? ERR_NONE : ERR_CORRUPT, "kind %d, %zu bytes", kind, len);
            exact_free(cut);
        }
        buf_free(&bytes);
    }
    buf_free(&goals);
    buf_free(&reports);
}

Test(entries, a_later_format_is_told_from_damage) {
    struct entry entry;
    struct err err;
    cr_assert_eq(entry_decode(RUN(ENTRY_VERSION + 1, 99), SEGMENTS, &entry, &err), -1);
    cr_assert(err.code == ERR_VERSION && strstr(err.text, "later release") != NULL);
    cr_assert_eq(decode_code(RUN(0, ENTRY_FORGET, A)), ERR_CORRUPT);
}

Test(entries, an_unknown_kind_or_member_zero_is_corrupt) {
    cr_assert_eq(decode_code(RUN(ENTRY_VERSION, ENTRY_FORGET, A)), ERR_NONE);
    cr_assert_eq(decode_code(RUN(ENTRY_VERSION, ENTRY_KIND_COUNT, A)), ERR_CORRUPT);
    cr_assert_eq(decode_code(RUN(ENTRY_VERSION, ENTRY_FORGET, 0)), ERR_CORRUPT);
}

Test(entries, a_name_that_is_too_long_or_holds_a_nul_is_corrupt) {
    char name[LIMIT_NAME_BYTES + 1];
    memset(name, 'n', sizeof name);
    cr_assert_eq(code_with_name((struct slice){name, LIMIT_NAME_BYTES}), ERR_NONE);
    cr_assert_eq(code_with_name((struct slice){name, sizeof name}), ERR_CORRUPT);
    cr_assert_eq(code_with_name(SLICE("a\0b")), ERR_CORRUPT);
}

Test(entries, a_report_that_names_no_segment_of_the_store_makes_its_entry_corrupt) {
    for (enum item_kind kind = 0; kind < ITEM_KIND_COUNT; kind++) {
        if (kind == ITEM_MARK) continue;
        struct report_item last = {.kind = kind, .segment = SEGMENTS - 1, .segments = RUN(0, SEGMENTS - 1)};
        struct report_item past = {.kind = kind, .segment = SEGMENTS, .segments = RUN(0, SEGMENTS)};
        cr_assert_eq(code_with_item(last), ERR_NONE, "kind %d", kind);
        cr_assert_eq(code_with_item(past), ERR_CORRUPT, "kind %d", kind);
    }
}

Test(entries, an_unknown_item_makes_its_entry_corrupt) {
    cr_assert_eq(code_with_item((struct report_item){.kind = ITEM_KIND_COUNT}), ERR_CORRUPT);
}

Test(entries, the_lists_of_a_vote_are_bounded_and_hold_only_numbers) {
    const char zeros[LIMIT_MEMBERS + 1] = {0};
    struct report_item full = {
        .kind = ITEM_VOTE, .participants = {zeros, LIMIT_MEMBERS}, .segments = {zeros, SEGMENTS}};
    struct report_item crowded = full, sprawling = full, garbled = full;
    crowded.participants.len++;
    sprawling.segments.len++;
    garbled.participants = SLICE("\xcd\x01");
    cr_assert_eq(code_with_item(full), ERR_NONE);
    cr_assert_eq(code_with_item(crowded), ERR_CORRUPT);
    cr_assert_eq(code_with_item(sprawling), ERR_CORRUPT);
    cr_assert_eq(code_with_item(garbled), ERR_CORRUPT);
}

Test(entries, a_report_may_end_only_between_items) {
    for (enum item_kind kind = 0; kind < ITEM_KIND_COUNT; kind++) {
        struct buf report = {0};
        report_header_encode(&report, &(struct report_header){300, 400, 500});
        size_t header_bytes = report.len;
        report_item_encode(&report,
                           &(struct report_item){kind, 1, {2, 300}, {4, 500}, RUN(A1), RUN(1), 600, 700});
        for (size_t len = 0; len <= report.len; len++) {
            struct slice cut = exact_copy(&report, len);
            cr_assert_eq(report_valid(cut, SEGMENTS), len == header_bytes || len == report.len);
            exact_free(cut);
        }
        buf_free(&report);
    }
}
