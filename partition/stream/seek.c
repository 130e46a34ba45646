/* Finds a place in a stream, and reads from there in either direction. */
#include "partition/collection.h"
#include "partition/stream/entries.h"

struct stream_summary stream_summary(const struct value *stream) {
    const struct stream_entries *entries = collection_large(stream->bytes);
    if (entries == NULL) return (struct stream_summary){0};
    return (struct stream_summary){entries->head, entries->deque.count, entries->deque.block_count};
}

static const struct block *block_of(const struct stream_reader *reader) {
    return deque_block(reader->deque, reader->block);
}

static void enter_block(struct stream_reader *reader, size_t block) {
    reader->block = block;
    reader->at = block_of(reader)->bytes - block_open(block_of(reader), &reader->model).rest.len;
    reader->start_count = 0;
}

/* Returns where the entry ends. */
static size_t entry_at(const struct stream_reader *reader, size_t at, struct stream_entry *entry) {
    struct unpacker in = unpacker_of(slice_skip(block_items(block_of(reader)), at));
    *entry = stream_entry_read(&in, &reader->model);
    return block_of(reader)->bytes - in.rest.len;
}

static void pass_entry(struct stream_reader *reader, size_t end) {
    reader->starts[reader->start_count++] = (uint32_t)reader->at;
    reader->at = end;
}

static void pass_entries_before(struct stream_reader *reader, struct stream_id id, bool beyond) {
    while (reader->at < block_of(reader)->bytes) {
        struct stream_entry entry;
        size_t end = entry_at(reader, reader->at, &entry);
        if (beyond ? stream_id_before(id, entry.id) : !stream_id_before(entry.id, id)) return;
        pass_entry(reader, end);
    }
}

static struct stream_id first_id_in(const struct block *block) {
    struct stream_entry model;
    struct unpacker in = block_open(block, &model);
    return stream_entry_read(&in, &model).id;
}

void entries_seek(const struct stream_entries *entries, struct stream_id id, bool beyond,
                  struct stream_reader *reader) {
    reader->backwards = false;
    reader->block = reader->at = reader->start_count = 0;
    reader->deque = entries != NULL && entries->deque.count > 0 ? &entries->deque : NULL;
    if (reader->deque == NULL) return;
    /* The last block that starts at or below the ID, or else the first. */
    size_t low = 0;
    for (size_t high = entries->deque.block_count; high - low > 1;) {
        size_t middle = (low + high) / 2;
        *(stream_id_before(id, first_id_in(deque_block(&entries->deque, middle))) ? &high : &low) = middle;
    }
    enter_block(reader, low);
    pass_entries_before(reader, id, beyond);
}

void stream_reader_open(struct stream_reader *reader, const struct value *stream, struct stream_id from,
                        bool backwards) {
    entries_seek(collection_large(stream->bytes), from, backwards, reader);
    reader->backwards = backwards;
}

static bool read_backwards(struct stream_reader *reader, struct stream_entry *entry) {
    if (reader->start_count == 0) {
        if (reader->block == 0) return false;
        enter_block(reader, reader->block - 1);
        pass_entries_before(reader, STREAM_ID_MAX, true);
    }
    reader->at = reader->starts[--reader->start_count];
    entry_at(reader, reader->at, entry);
    return true;
}

bool stream_read(struct stream_reader *reader, struct stream_entry *entry) {
    if (reader->deque == NULL) return false;
    if (reader->backwards) return read_backwards(reader, entry);
    if (reader->at == block_of(reader)->bytes) {
        if (reader->block + 1 == reader->deque->block_count) return false;
        enter_block(reader, reader->block + 1);
    }
    pass_entry(reader, entry_at(reader, reader->at, entry));
    return true;
}
