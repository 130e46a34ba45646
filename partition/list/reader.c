/* Reads a list in either direction. A small list is read like a single block. */
#include "partition/collection.h"
#include "partition/list/deque.h"

_Static_assert(LIST_BLOCK_BYTES <= UINT16_MAX, "`starts` can hold where any item of a block starts");

size_t list_length(const struct value *list) {
    const struct deque *deque = collection_large(list->bytes);
    return deque != NULL ? deque->count : packed_count(list->bytes);
}

static void enter_block(struct list_reader *reader, struct slice packed, size_t index) {
    reader->packed = reader->backwards ? packed : packed_skip(packed, index);
    reader->start_count = 0;
    for (struct slice rest = packed; reader->backwards && reader->start_count <= index;) {
        reader->starts[reader->start_count++] = (uint16_t)(packed.len - rest.len);
        rest = packed_skip(rest, 1);
    }
}

void list_reader_open(struct list_reader *reader, const struct value *list, size_t index, bool backwards) {
    const struct deque *deque = collection_large(list->bytes);
    reader->deque = deque;
    reader->backwards = backwards;
    reader->block = deque != NULL ? deque_find(deque, &index) : 0;
    enter_block(reader, deque != NULL ? block_items(deque_block(deque, reader->block)) : list->bytes, index);
}

static bool read_backwards(struct list_reader *reader, struct slice *item) {
    if (reader->start_count == 0) {
        if (reader->block == 0) return false;
        const struct block *block = deque_block(reader->deque, --reader->block);
        enter_block(reader, block_items(block), block->count - 1);
    }
    struct slice rest = slice_skip(reader->packed, reader->starts[--reader->start_count]);
    return packed_next(&rest, item);
}

bool list_read(struct list_reader *reader, struct slice *item) {
    if (reader->backwards) return read_backwards(reader, item);
    if (reader->packed.len == 0 && reader->deque != NULL && reader->block + 1 < reader->deque->block_count) {
        reader->packed = block_items(deque_block(reader->deque, ++reader->block));
    }
    return packed_next(&reader->packed, item);
}
