/* files.h: the names of a data directory's files, and the blocking calls that all of them share. */
#pragma once

#include "base/io.h"
#include "base/mem.h"

#define SET_ASIDE_PREFIX "damaged-"

struct file_name {
    char text[64];
};

enum file_kind {
    FILE_FOREIGN,
    FILE_JOURNAL,
    FILE_LOG,
    FILE_IMAGE,
    FILE_DRAFT,
    FILE_SET_ASIDE,
};

/* Logs, images and drafts are numbered from one counter, so a name never comes to mean other contents. */
struct file_id {
    enum file_kind kind;
    uint32_t segment;
    uint64_t number;
};

struct file_name file_name_of(struct file_id id);
struct file_name file_name_of_journal(uint64_t generation);
struct file_id file_id_of(const char *name);

struct listed_file {
    struct file_name name;
    struct file_id id;
};
typedef VEC(struct listed_file) file_list;

/* The storage's files and those set aside, sorted by name. The caller frees `list->items`. */
int files_list(struct io *io, file_list *list, struct err *err);

/* What went wrong on a disk, and where. */
struct fault {
    struct err why;
    struct file_name file; /* Empty if `why` comes from the io, which names the file itself. */
    uint64_t offset;
    bool flush_failed; /* The node must stop (rule J4). */
};

/* Says where `fault->why` happened. Returns -1. */
int fault_locate(struct fault *fault, struct file_name file, uint64_t offset);
/* Damage at a place. Returns -1. */
int fault_damage(struct fault *fault, struct file_name file, uint64_t offset, const char *why);
/* The fault as one text that names file and offset. */
struct err fault_err(const struct fault *fault);

/* If a flush has failed, logs why, stops the node and returns true. */
bool fault_stops_node(struct io *io, const struct fault *fault);

/* Opens a file that has to be there: a missing one is damage. */
int file_open_needed(struct io *io, struct file_name name, struct io_file **file, struct fault *fault);
/* Appends up to `max_bytes` from the start of the file to `out`, and gives the file's size. */
int file_read_start(struct io *io, struct io_file *file, uint64_t max_bytes, struct buf *out, uint64_t *size,
                    struct err *err);
/* For files whose contents are written again after ERR_FULL. Any other failure sets `flush_failed`. */
int file_flush(struct io *io, struct io_file *file, struct fault *fault);
int files_flush_names(struct io *io, struct fault *fault);
/* Only if the io can. */
int files_flush_contents(struct io *io, struct fault *fault);
