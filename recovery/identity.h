/* identity.h: the file that says whose data directory this is (rule F7). These calls block. */
#pragma once

#include "base/ids.h"
#include "base/io.h"
#include "base/limits.h"

struct identity {
    char name[LIMIT_NAME_BYTES + 1];
    member_id member;
    uint64_t store;         /* 0 until the node belongs to a store. */
    uint32_t segment_count; /* 0 until then, too. */
    bool clustered;         /* Made by --cluster, and not as a one-node store. */
    bool has_storage;       /* storage_create() has finished, so missing files are damage. */
    struct buf founding;    /* Owned; what the layers above need to finish founding after a crash. */
};

/* The file holds two copies; one damaged copy is mended from the other. ERR_NOT_FOUND: the directory holds
 * none of Redoubt's files, or only an unfinished first identity. ERR_CORRUPT: it does, but no identity. */
int identity_read(struct io *io, struct identity *identity, struct err *err);
/* Replaces the file atomically and durably. */
int identity_write(struct io *io, const struct identity *identity, struct err *err);
void identity_free(struct identity *identity);
