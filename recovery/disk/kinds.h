/* kinds.h: the kinds of the frames in a data directory. 1 and 2 are the records of record.h. */
#pragma once

enum frame_kind {
    FRAME_LOG_HEADER = 3,

    FRAME_IMAGE_HEADER = 8,
    FRAME_IMAGE_CHUNK = 9,
    FRAME_IMAGE_END = 10,

    FRAME_BATCH = 16,      /* Journal entries. */
    FRAME_LAST_BATCH = 17, /* The same, and the journal goes on in the other file. */
    FRAME_BASE = 18,       /* All that the journal's earlier files amount to. */
    FRAME_END_MARK = 19,   /* The batch that would start here has not been written. */
    FRAME_ANCHOR = 20,     /* How many batches the file has at least. */

    FRAME_IDENTITY = 32,

    /* These are in no data directory. */
    FRAME_EXTRACT_PREFACE = 48,
    FRAME_BACKUP_HEADER = 49,
    FRAME_BACKUP_KEYS = 50,
    FRAME_BACKUP_END = 51,
};
