/* A power cut never harms bytes outside the ranges written, and never splits a rename. Changes of names
 * reach the disk in any order, except that those which share a name keep theirs. */
#include "tests/world/volume.h"

#define SECTOR_BYTES 512

static void resize(struct buf *contents, uint64_t bytes) {
    if (bytes > contents->len) memset(buf_reserve(contents, bytes - contents->len), 0, bytes - contents->len);
    contents->len = bytes;
}

static void overwrite(struct buf *contents, uint64_t offset, struct slice bytes) {
    if (bytes.len == 0) return;
    if (offset + bytes.len > contents->len) resize(contents, offset + bytes.len);
    memcpy(contents->data + offset, bytes.data, bytes.len);
}

static void apply_whole(struct buf *contents, const struct file_change *change) {
    if (change->bytes.len == 0) resize(contents, change->offset);
    overwrite(contents, change->offset, buf_slice(&change->bytes));
}

static void apply_some_sectors(struct buf *contents, const struct file_change *change, struct dice *dice) {
    for (size_t done = 0, len; done < change->bytes.len; done += len) {
        uint64_t offset = change->offset + done;
        len = min_u64(SECTOR_BYTES - offset % SECTOR_BYTES, change->bytes.len - done);
        if (dice_one_in(dice, 2)) overwrite(contents, offset, (struct slice){change->bytes.data + done, len});
    }
}

static void apply_by_chance(struct buf *contents, const struct file_change *change, struct dice *dice) {
    uint64_t end = change->offset + change->bytes.len;
    switch (dice_below(dice, 6)) {
    case 0:
    case 1:
        apply_whole(contents, change);
        break;
    case 2:
        apply_some_sectors(contents, change, dice);
        break;
    case 3:
        overwrite(contents, change->offset,
                  (struct slice){change->bytes.data, dice_below(dice, change->bytes.len)});
        break;
    case 4: /* The new size without the new bytes. */
        if (end > contents->len) resize(contents, end);
        break;
    default:
        break;
    }
}

static size_t count_pending(const struct inode *inode, uint64_t upto_change) {
    size_t count = 0;
    while (count < inode->pending.count && inode->pending.items[count].number <= upto_change) count++;
    return count;
}

static void drop_pending(struct inode *inode, size_t count) {
    if (count == 0) return;
    for (size_t i = 0; i < count; i++) buf_free(&inode->pending.items[i].bytes);
    inode->pending.count -= count;
    memmove(inode->pending.items, inode->pending.items + count,
            inode->pending.count * sizeof *inode->pending.items);
}

static void unref(struct inode *inode) {
    if (--inode->refs > 0) return;
    drop_pending(inode, inode->pending.count);
    free(inode->pending.items);
    buf_free(&inode->visible);
    buf_free(&inode->durable);
    free(inode);
}

void inode_hold(struct volume *volume, struct inode *inode) {
    inode->refs++;
    if (inode->holders++ == 0) volume->used_bytes += inode->visible.len;
}

void inode_release(struct volume *volume, struct inode *inode) {
    if (--inode->holders == 0) volume->used_bytes -= inode->visible.len;
    unref(inode);
}

static void change_file(struct volume *volume, struct inode *inode, uint64_t offset, struct slice bytes) {
    struct file_change change = {.number = ++volume->last_change, .offset = offset};
    buf_add_slice(&change.bytes, bytes);
    *VEC_PUSH(&inode->pending) = change;
    volume->used_bytes -= inode->visible.len;
    apply_whole(&inode->visible, &change);
    volume->used_bytes += inode->visible.len;
}

void inode_write(struct volume *volume, struct inode *inode, uint64_t offset, struct slice bytes) {
    if (bytes.len > 0) change_file(volume, inode, offset, bytes);
}

void inode_resize(struct volume *volume, struct inode *inode, uint64_t bytes) {
    change_file(volume, inode, bytes, (struct slice){0});
}

void inode_sync(struct inode *inode, uint64_t upto_change) {
    size_t count = count_pending(inode, upto_change);
    for (size_t i = 0; i < count; i++) apply_whole(&inode->durable, &inode->pending.items[i]);
    drop_pending(inode, count);
}

void inode_fail_sync(struct inode *inode, uint64_t upto_change, struct dice *dice) {
    size_t count = count_pending(inode, upto_change);
    for (size_t i = 0; i < count; i++) {
        const struct file_change *change = &inode->pending.items[i];
        if (change->bytes.len == 0) {
            apply_whole(&inode->durable, change);
        } else {
            apply_by_chance(&inode->durable, change, dice);
        }
    }
    drop_pending(inode, count);
}

/* The index of the first entry that is not before `name`. */
static size_t locate(const struct directory *directory, const char *name) {
    size_t low = 0;
    for (size_t high = directory->entries.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (strcmp(directory->entries.items[middle].name, name) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static struct name_entry *lookup(const struct directory *directory, const char *name) {
    size_t index = locate(directory, name);
    bool found = index < directory->entries.count && strcmp(directory->entries.items[index].name, name) == 0;
    return found ? &directory->entries.items[index] : NULL;
}

static void unlink_name(struct volume *volume, struct directory *directory, const char *name) {
    struct name_entry *entry = lookup(directory, name);
    if (entry == NULL) return;
    struct name_entry gone = *entry;
    struct name_entry *end = directory->entries.items + --directory->entries.count;
    memmove(entry, entry + 1, (size_t)(end - entry) * sizeof *entry);
    free(gone.name);
    if (directory == &volume->visible) {
        inode_release(volume, gone.inode);
    } else {
        unref(gone.inode);
    }
}

static void link_name(struct volume *volume, struct directory *directory, const char *name,
                      struct inode *inode) {
    if (directory == &volume->visible) {
        inode_hold(volume, inode);
    } else {
        inode->refs++;
    }
    unlink_name(volume, directory, name);
    size_t index = locate(directory, name);
    struct name_entry *last = VEC_PUSH(&directory->entries);
    struct name_entry *entry = directory->entries.items + index;
    memmove(entry + 1, entry, (size_t)(last - entry) * sizeof *entry);
    *entry = (struct name_entry){mem_strdup(name), inode};
}

static void apply_name(struct volume *volume, struct directory *directory, const struct name_change *change) {
    if (change->from != NULL) unlink_name(volume, directory, change->from);
    if (change->to != NULL) link_name(volume, directory, change->to, change->inode);
}

static void change_name(struct volume *volume, const char *from, const char *to, struct inode *inode) {
    struct name_change change = {++volume->last_change, from != NULL ? mem_strdup(from) : NULL,
                                 to != NULL ? mem_strdup(to) : NULL, inode};
    inode->refs++;
    *VEC_PUSH(&volume->pending) = change;
    apply_name(volume, &volume->visible, &change);
}

static void drop_pending_names(struct volume *volume, size_t count) {
    if (count == 0) return;
    for (size_t i = 0; i < count; i++) {
        free(volume->pending.items[i].from);
        free(volume->pending.items[i].to);
        unref(volume->pending.items[i].inode);
    }
    volume->pending.count -= count;
    memmove(volume->pending.items, volume->pending.items + count,
            volume->pending.count * sizeof *volume->pending.items);
}

struct inode *volume_find(const struct volume *volume, const char *name) {
    struct name_entry *entry = lookup(&volume->visible, name);
    return entry != NULL ? entry->inode : NULL;
}

struct inode *volume_create(struct volume *volume, const char *name) {
    struct inode *inode = NEW(struct inode);
    change_name(volume, NULL, name, inode);
    return inode;
}

void volume_rename(struct volume *volume, const char *from, const char *to) {
    change_name(volume, from, to, volume_find(volume, from));
}

void volume_sync_names(struct volume *volume, uint64_t upto_change) {
    size_t count = 0;
    for (; count < volume->pending.count && volume->pending.items[count].number <= upto_change; count++) {
        apply_name(volume, &volume->durable, &volume->pending.items[count]);
    }
    drop_pending_names(volume, count);
}

static void empty_directory(struct volume *volume, struct directory *directory) {
    while (directory->entries.count > 0) {
        unlink_name(volume, directory, directory->entries.items[directory->entries.count - 1].name);
    }
    free(directory->entries.items);
    *directory = (struct directory){0};
}

void volume_clear(struct volume *volume) {
    drop_pending_names(volume, volume->pending.count);
    free(volume->pending.items);
    empty_directory(volume, &volume->visible);
    empty_directory(volume, &volume->durable);
    *volume = (struct volume){.used_bytes = volume->used_bytes};
}

static bool same_name(const char *a, const char *b) {
    return a != NULL && b != NULL && strcmp(a, b) == 0;
}

static bool share_a_name(const struct name_change *a, const struct name_change *b) {
    return same_name(a->from, b->from) || same_name(a->from, b->to) || same_name(a->to, b->from) ||
           same_name(a->to, b->to);
}

static void keep_some_names(struct volume *volume, struct dice *dice, uint64_t lose_one_in) {
    bool *lost = mem_zalloc(volume->pending.count * sizeof *lost);
    for (size_t i = 0; i < volume->pending.count; i++) {
        const struct name_change *change = &volume->pending.items[i];
        lost[i] = dice_one_in(dice, lose_one_in);
        for (size_t j = 0; j < i; j++) lost[i] |= lost[j] && share_a_name(change, &volume->pending.items[j]);
        if (!lost[i]) apply_name(volume, &volume->durable, change);
    }
    free(lost);
}

static void reload_file(struct volume *volume, struct inode *inode, struct dice *dice) {
    for (size_t i = 0; dice != NULL && i < inode->pending.count; i++) {
        apply_by_chance(&inode->durable, &inode->pending.items[i], dice);
    }
    drop_pending(inode, inode->pending.count);
    volume->used_bytes -= inode->visible.len;
    inode->visible.len = 0;
    buf_add_slice(&inode->visible, buf_slice(&inode->durable));
    volume->used_bytes += inode->visible.len;
}

void volume_cut_power(struct volume *volume, struct dice *dice) {
    if (dice != NULL) keep_some_names(volume, dice, dice_below(dice, 5));
    drop_pending_names(volume, volume->pending.count);
    empty_directory(volume, &volume->visible);
    for (size_t i = 0; i < volume->durable.entries.count; i++) {
        const struct name_entry *entry = &volume->durable.entries.items[i];
        link_name(volume, &volume->visible, entry->name, entry->inode);
        reload_file(volume, entry->inode, dice);
    }
}
