#include "node/commands/list/common.h"

void step_splice_list(struct step *step, struct held_list *list, size_t index, size_t removed,
                      size_t added_count, const struct slice *added, bool reversed) {
    if (removed == 0 && added_count == 0) return;
    struct buf packed = {0};
    for (size_t i = 0; i < added_count; i++) packed_add(&packed, added[reversed ? added_count - 1 - i : i]);
    size_t length = list->length - removed + added_count;
    if (length == 0) {
        step_delete(step);
    } else if (list->length == 0) {
        step_put(step, &(struct value){VALUE_LIST, buf_slice(&packed), NO_DEADLINE});
    } else {
        struct value_edit edit = list_splice(index, removed, buf_slice(&packed));
        step_edit(step, &edit);
    }
    list->length = length;
    buf_free(&packed);
}

void reply_list_items(struct buf *out, const struct value *list, size_t index, size_t count, bool backwards) {
    if (count == 0) return;
    struct list_reader reader;
    list_reader_open(&reader, list, index, backwards);
    for (struct slice item; count > 0 && list_read(&reader, &item); count--) reply_bulk(out, item);
}
