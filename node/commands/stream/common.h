/* common.h: what the files of stream commands share. */
#pragma once

#include "base/mem.h"
#include "node/commands/values.h"
#include "partition/stream_value.h"

#define ERROR_STREAM_ID "ERR Invalid stream ID specified as stream command argument"

/* The stream of a step's key. An absent key gives an empty one. */
struct held_stream {
    struct value value;
    bool present;
    struct stream_head head;
    size_t length;
};

/* False, with the error as the step's result, for a key of another type. */
bool step_get_stream(struct step *step, struct held_stream *stream);

/* Before passing over that many entries: warns the other nodes, if it may hold up the loop. */
void step_expect_entries(const struct step *step, size_t count);

/* These give the key `stream->head`, as the caller has changed it, and keep `*stream` good. */

/* Adds a chain of at most one entry, and makes the key if need be. */
void step_add_to_stream(struct step *step, struct held_stream *stream, struct slice chain);
/* Removes `count` entries, at least one, from the one with the ID `first` on. */
void step_remove_from_stream(struct step *step, struct held_stream *stream, struct stream_id first,
                             size_t count);

/* The first entry, or the last. False if the stream is empty. */
bool stream_end_entry(const struct held_stream *stream, bool last, struct stream_entry *entry);

/* Reads "MS-SEQUENCE", or "MS" alone, which gets `missing_sequence`. */
bool arg_stream_id(struct slice arg, uint64_t missing_sequence, struct stream_id *id);
/* The same with a missing sequence of 0. False, with the error as the step's result, if it is no ID. */
bool step_stream_id_arg(struct step *step, struct slice arg, struct stream_id *id);
/* To the next ID, or the one before. False, with no change, if there is none. */
bool stream_id_step(struct stream_id *id, bool backwards);

#define STREAM_ID_BYTES 42
struct slice stream_id_text(struct stream_id id, char text[STREAM_ID_BYTES]);

void reply_stream_id(struct buf *out, struct stream_id id);
void reply_stream_entry(struct buf *out, const struct stream_entry *entry);

struct stream_range {
    struct stream_id low, high; /* Both included. */
    bool backwards;
    size_t most;
};

/* Appends an array of the entries in the range to the step's result. */
void reply_stream_range(struct step *step, const struct value *stream, struct stream_range range);
