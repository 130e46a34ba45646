/* backup_file.h: a backup on the disk of whoever runs the subcommand. These calls block. */
#pragma once

#include "recovery/backup/archive.h"

#include <stdio.h>

/* A file being written, under the name PATH.partial until it is whole. A process has one at a time, and
 * removes it if a signal ends it. */
struct backup_output {
    const char *path;
    struct buf partial_path;
    int fd;
    int failure; /* The errno of the first write that failed. */
    struct archive_writer writer;
};

/* Refuses a `path` that is there and is no backup, and one that another backup is writing. It takes over what
 * an interrupted one left. `path` is borrowed. Close the output even if this fails. */
int backup_output_open(struct backup_output *output, const char *path, struct err *err);
/* Drops what was written. */
void backup_output_rewind(struct backup_output *output);
/* Fails if a write has. */
int backup_output_check(const struct backup_output *output, struct err *err);
/* Makes the file durable, and then gives it its name. */
int backup_output_publish(struct backup_output *output, struct err *err);
/* Removes the file unless it was published. */
void backup_output_close(struct backup_output *output);

struct backup_input {
    const char *path;
    FILE *file;
    uint64_t bytes;
    struct archive_progress progress; /* Set it to an earlier value to read on from there. */
    struct buf frame;
};

/* `path` is borrowed. Close the input even if this fails. */
int backup_input_open(struct backup_input *input, const char *path, struct err *err);
/* Reads and checks the next frame, until `progress.ended`. `contents` is borrowed until the next call. */
int backup_input_next(struct backup_input *input, struct archive_contents *contents, struct err *err);
void backup_input_close(struct backup_input *input);

/* Prints a backup's warnings on standard error, if it has any. */
void backup_print_warnings(struct slice warnings);
