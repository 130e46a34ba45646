/* identity_file.h: a file that holds one frame twice, each in blocks of its own. These calls block. */
#pragma once

#include "recovery/disk/files.h"

#define IDENTITY_FILE ((struct file_name){"identity"})

struct identity_file {
    struct buf frame; /* From a good copy. The caller frees it. */
    uint64_t bytes;
    bool flawed;          /* The rest of the file is not as it was written ... */
    uint64_t flaw_offset; /* ... from here on. */
};

/* With `mend`, a flaw is also written over. ERR_NOT_FOUND: no such file. ERR_CORRUPT: no good copy. */
int identity_file_read(struct io *io, bool mend, struct identity_file *file, struct fault *fault);
/* Replaces the file atomically and durably. */
int identity_file_write(struct io *io, struct slice frame, struct fault *fault);

struct identity;
/* ERR_CORRUPT: the frame holds no identity. */
int identity_decode(struct slice frame, struct identity *identity, struct err *err);
