/* volume.h: one directory of files, each with what can be read now and what a power cut would leave. */
#pragma once

#include "base/buf.h"
#include "base/mem.h"
#include "tests/world/dice.h"

/* A write or, with no bytes, a change of size to `offset`. */
struct file_change {
    uint64_t number, offset;
    struct buf bytes;
};

struct inode {
    struct buf visible, durable;
    VEC(struct file_change) pending;
    uint32_t holders; /* Names and open files: it takes space while there is one. */
    uint32_t refs;    /* Those, and whatever might bring it back after a power cut. */
};

struct name_entry {
    char *name;
    struct inode *inode;
};

struct directory {
    VEC(struct name_entry) entries; /* Sorted. */
};

/* Creates (no `from`), removes (no `to`) or renames. */
struct name_change {
    uint64_t number;
    char *from, *to;
    struct inode *inode;
};

/* All zeroes is an empty volume. */
struct volume {
    struct directory visible, durable;
    VEC(struct name_change) pending;
    uint64_t last_change; /* Changes are numbered, so that a flush covers only those before its start. */
    uint64_t used_bytes;
};

/* Leaves it empty. Files that are open stay usable. */
void volume_clear(struct volume *volume);

struct inode *volume_find(const struct volume *volume, const char *name);
struct inode *volume_create(struct volume *volume, const char *name);
/* `from` must exist. With no `to` it is removed. */
void volume_rename(struct volume *volume, const char *from, const char *to);
void volume_sync_names(struct volume *volume, uint64_t upto_change);

void inode_hold(struct volume *volume, struct inode *inode);
void inode_release(struct volume *volume, struct inode *inode);
void inode_write(struct volume *volume, struct inode *inode, uint64_t offset, struct slice bytes);
void inode_resize(struct volume *volume, struct inode *inode, uint64_t bytes);
void inode_sync(struct inode *inode, uint64_t upto_change);
/* What a failed flush does: the writes stop being pending, with only some of them durable. */
void inode_fail_sync(struct inode *inode, uint64_t upto_change, struct dice *dice);

/* Leaves what is durable and, given dice, a random part of the rest. */
void volume_cut_power(struct volume *volume, struct dice *dice);
