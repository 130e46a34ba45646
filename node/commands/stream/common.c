#include "node/commands/stream/common.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#define ID_ARGUMENT_BYTES 128
#define MANY_ENTRIES 250000
#define ENTRY_COST_BYTES 5 /* Passing an entry takes no longer than editing this much. */

bool step_get_stream(struct step *step, struct held_stream *stream) {
    if (!step_get_typed(step, VALUE_STREAM, &stream->value, &stream->present)) return false;
    struct stream_summary summary = stream_summary(&stream->value);
    stream->head = summary.head;
    stream->length = summary.length;
    return true;
}

void step_expect_entries(const struct step *step, size_t count) {
    if (count >= MANY_ENTRIES && step->before_bulk != NULL)
        step->before_bulk(step->ctx, count * ENTRY_COST_BYTES);
}

static void put_stream(struct step *step, const struct held_stream *stream, struct slice chain) {
    struct buf encoded = {0};
    stream_head_write(&encoded, &stream->head);
    buf_add_slice(&encoded, chain);
    step_put(step, &(struct value){VALUE_STREAM, buf_slice(&encoded), stream->value.deadline_ms});
    buf_free(&encoded);
}

void step_add_to_stream(struct step *step, struct held_stream *stream, struct slice chain) {
    if (stream->present) {
        struct buf head = {0};
        stream_head_write(&head, &stream->head);
        struct value_edit edit = stream_insert(buf_slice(&head), chain);
        step_edit(step, &edit);
        buf_free(&head);
    } else {
        put_stream(step, stream, chain);
    }
    step_get_stream(step, stream);
}

void step_remove_from_stream(struct step *step, struct held_stream *stream, struct stream_id first,
                             size_t count) {
    if (count == stream->length) {
        /* The undo of a put holds on to the old value, and need not copy it. */
        put_stream(step, stream, SLICE(""));
    } else {
        step_expect_entries(step, count);
        struct buf bytes = {0};
        stream_head_write(&bytes, &stream->head);
        size_t head_bytes = bytes.len;
        pack_stream_id(&bytes, first);
        struct value_edit edit = stream_remove((struct slice){bytes.data, head_bytes},
                                               slice_skip(buf_slice(&bytes), head_bytes), count);
        step_edit(step, &edit);
        buf_free(&bytes);
    }
    step_get_stream(step, stream);
}

bool stream_end_entry(const struct held_stream *stream, bool last, struct stream_entry *entry) {
    struct stream_reader reader;
    stream_reader_open(&reader, &stream->value, last ? STREAM_ID_MAX : STREAM_ID_MIN, last);
    return stream_read(&reader, entry);
}

/* Like Redis, this allows what strtoull() does, such as leading zeroes, except for a negative number. */
static bool read_half(const char *text, uint64_t *number) {
    int64_t plain = 0;
    if (arg_int64(slice_of(text), &plain)) {
        *number = (uint64_t)plain;
        return plain >= 0;
    }
    char *end = NULL;
    errno = 0;
    *number = strtoull(text, &end, 10);
    return errno == 0 && *text != '\0' && *end == '\0';
}

bool arg_stream_id(struct slice arg, uint64_t missing_sequence, struct stream_id *id) {
    char text[ID_ARGUMENT_BYTES];
    if (arg.len == 0 || arg.len >= sizeof text) return false;
    memcpy(text, arg.data, arg.len);
    text[arg.len] = '\0';
    char *dash = strchr(text, '-');
    if (dash != NULL) *dash = '\0';
    id->sequence = missing_sequence;
    return read_half(text, &id->ms) && (dash == NULL || read_half(dash + 1, &id->sequence));
}

bool step_stream_id_arg(struct step *step, struct slice arg, struct stream_id *id) {
    if (arg_stream_id(arg, 0, id)) return true;
    reply_error(step->result, ERROR_STREAM_ID);
    return false;
}

bool stream_id_step(struct stream_id *id, bool backwards) {
    if (stream_id_equal(*id, backwards ? STREAM_ID_MIN : STREAM_ID_MAX)) return false;
    if (backwards) {
        id->ms -= id->sequence-- == 0;
    } else {
        id->ms += ++id->sequence == 0;
    }
    return true;
}

struct slice stream_id_text(struct stream_id id, char text[STREAM_ID_BYTES]) {
    int len = snprintf(text, STREAM_ID_BYTES, "%" PRIu64 "-%" PRIu64, id.ms, id.sequence);
    return (struct slice){text, (size_t)len};
}

void reply_stream_id(struct buf *out, struct stream_id id) {
    char text[STREAM_ID_BYTES];
    reply_bulk(out, stream_id_text(id, text));
}

void reply_stream_entry(struct buf *out, const struct stream_entry *entry) {
    reply_array(out, 2);
    reply_stream_id(out, entry->id);
    reply_array(out, 2 * packed_count(entry->values));
    struct slice names = entry->names;
    struct slice values = entry->values;
    for (struct slice name, value; packed_next(&names, &name) && packed_next(&values, &value);) {
        reply_bulk(out, name);
        reply_bulk(out, value);
    }
}

static bool read_within(struct stream_reader *reader, const struct stream_range *range,
                        struct stream_entry *entry) {
    return stream_read(reader, entry) && !stream_id_before(entry->id, range->low) &&
           !stream_id_before(range->high, entry->id);
}

void reply_stream_range(struct step *step, const struct value *stream, struct stream_range range) {
    struct stream_reader reader;
    stream_reader_open(&reader, stream, range.backwards ? range.high : range.low, range.backwards);
    struct stream_reader ahead = reader;
    struct stream_entry entry;
    size_t count = 0;
    while (count < range.most && read_within(&ahead, &range, &entry)) count++;
    step_expect_entries(step, count);
    reply_array(step->result, count);
    for (; count > 0 && stream_read(&reader, &entry); count--) reply_stream_entry(step->result, &entry);
}
