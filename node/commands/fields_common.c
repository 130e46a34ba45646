#include "node/commands/fields_common.h"

#include "node/commands/number_text.h"
#include "node/commands/pattern.h"
#include "node/commands/scan_options.h"
#include "partition/draw.h"

#include <inttypes.h>

#define MOST_REPEATS 1048576
#define ERROR_MANY_REPEATS "ERR too large: a negative count may be -1048576 at least"

bool step_get_fields(struct step *step, enum value_type type, struct value *value) {
    bool present = false;
    return step_get_typed(step, type, value, &present);
}

void step_put_fields(struct step *step, const struct value *value, struct slice encoded) {
    if (value->bytes.len == 0) {
        step_put(step, &(struct value){value->type, encoded, NO_DEADLINE});
        return;
    }
    struct value_edit edit = fields_put(encoded);
    step_edit(step, &edit);
}

static size_t count_now(const struct step *step) {
    struct value value;
    return step_get(step, &value) ? fields_count(&value) : 0;
}

void step_remove_fields(struct step *step, struct slice packed_names) {
    struct value_edit edit = fields_remove(packed_names);
    step_edit(step, &edit);
    if (count_now(step) == 0) step_delete(step);
}

void run_fields_count(struct step *step, enum value_type type) {
    struct value value;
    if (step_get_fields(step, type, &value)) reply_integer(step->result, (int64_t)fields_count(&value));
}

void run_fields_exists(struct step *step, enum value_type type) {
    struct value value;
    if (!step_get_fields(step, type, &value)) return;
    reply_integer(step->result, fields_find(&value, step->argv[2], NULL));
}

void run_fields_remove(struct step *step, enum value_type type) {
    struct value value;
    if (!step_get_fields(step, type, &value)) return;
    struct buf names = {0};
    for (size_t i = 2; i < step->argc; i++) {
        if (fields_find(&value, step->argv[i], NULL)) packed_add(&names, step->argv[i]);
    }
    size_t removed = 0;
    if (names.len > 0) {
        size_t before = fields_count(&value);
        step_remove_fields(step, buf_slice(&names));
        removed = before - count_now(step);
    }
    reply_integer(step->result, (int64_t)removed);
    buf_free(&names);
}

struct page {
    struct pattern *pattern;
    VEC(struct field) fields;
};

static void consider_field(void *ctx, struct field field) {
    struct page *page = ctx;
    if (pattern_matches(page->pattern, field.name)) *VEC_PUSH(&page->fields) = field;
}

static void reply_page(struct buf *out, uint64_t cursor, const struct page *page, bool paired) {
    char text[INTEGER_BYTES];
    reply_array(out, 2);
    reply_bulk(out, format_integer((int64_t)cursor, text));
    reply_array(out, page->fields.count * (paired ? 2 : 1));
    for (size_t i = 0; i < page->fields.count; i++) {
        reply_bulk(out, page->fields.items[i].name);
        if (paired) reply_bulk(out, page->fields.items[i].content);
    }
}

void run_fields_scan(struct step *step, enum value_type type) {
    uint64_t cursor = 0;
    struct value value;
    if (!scan_parse_cursor(step->argv[2], &cursor)) {
        reply_error(step->result, ERROR_CURSOR);
        return;
    }
    if (!step_get_fields(step, type, &value)) return;
    /* Redis does not read the options for an absent key. */
    struct scan_options options;
    const char *error =
        scan_parse_options(value.bytes.len > 0 ? step->argc - 3 : 0, step->argv + 3, false, &options);
    if (error != NULL) {
        reply_error(step->result, error);
        return;
    }
    struct page page = {.pattern = pattern_compile(options.pattern)};
    cursor = fields_scan(&value, cursor, options.wanted, consider_field, &page);
    if (pattern_gave_up(page.pattern)) {
        reply_error(step->result, ERROR_COSTLY_PATTERN);
    } else {
        reply_page(step->result, cursor, &page, type == VALUE_HASH);
    }
    pattern_free(page.pattern);
    VEC_FREE(&page.fields);
}

void picker_init(struct picker *picker, const struct value *value) {
    picker->value = value;
    picker->count = fields_count(value);
    if (picker->count > SMALL_FIELDS) return;
    struct fields_walk walk = fields_walk(value);
    for (size_t i = 0; i < picker->count; i++) fields_next(&walk, &picker->small[i]);
}

struct field picker_at(const struct picker *picker, size_t index) {
    return picker->count > SMALL_FIELDS ? fields_at(picker->value, index) : picker->small[index];
}

struct picks {
    int64_t count; /* If negative, a field may come more than once. */
    bool with_content;
};

/* Returns the error, or NULL. */
static const char *parse_picks(const struct step *step, enum value_type type, struct picks *picks) {
    if (type == VALUE_SET && step->argc > 3) return ERROR_SYNTAX;
    if (!arg_int64(step->argv[2], &picks->count)) return ERROR_NOT_INTEGER;
    if (picks->count == INT64_MIN) {
        return "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807";
    }
    picks->with_content = step->argc > 3;
    if (!picks->with_content) return NULL;
    if (step->argc > 4 || !arg_is(step->argv[3], "withvalues")) return ERROR_SYNTAX;
    return imaxabs(picks->count) > INT64_MAX / 2 ? "ERR value is out of range" : NULL;
}

static void reply_picks(struct step *step, const struct value *value, struct picks picks) {
    struct picker picker;
    picker_init(&picker, value);
    bool repeats = picks.count < 0 && picker.count > 0;
    if (repeats && picks.count < -MOST_REPEATS) {
        reply_error(step->result, ERROR_MANY_REPEATS);
        return;
    }
    size_t count = repeats ? (size_t)-picks.count : min_u64((uint64_t)picks.count, picker.count);
    struct draw draw = draw_begin(step);
    size_t *indexes = repeats ? NULL : draw_distinct(&draw, count, picker.count);
    reply_array(step->result, picks.with_content && !step->resp3 ? 2 * count : count);
    for (size_t i = 0; i < count && !step_result_full(step); i++) {
        struct field field = picker_at(&picker, repeats ? draw_below(&draw, picker.count) : indexes[i]);
        if (picks.with_content && step->resp3) reply_array(step->result, 2);
        reply_bulk(step->result, field.name);
        if (picks.with_content) reply_bulk(step->result, field.content);
    }
    free(indexes);
}

void run_fields_pick(struct step *step, enum value_type type) {
    struct picks picks = {0};
    const char *error = step->argc > 2 ? parse_picks(step, type, &picks) : NULL;
    if (error != NULL) {
        reply_error(step->result, error);
        return;
    }
    struct value value;
    if (!step_get_fields(step, type, &value)) return;
    if (step->argc > 2) {
        reply_picks(step, &value, picks);
    } else if (value.bytes.len == 0) {
        reply_null(step->result, step->resp3);
    } else {
        struct draw draw = draw_begin(step);
        reply_bulk(step->result, fields_at(&value, draw_below(&draw, fields_count(&value))).name);
    }
}
