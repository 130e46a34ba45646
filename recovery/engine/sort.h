/* sort.h: moves the records that are in memory into the segments' log files, on workers.
 *
 * A sort writes only behind a file's known end, or to a new file. Nothing counts until a base says so, and so
 * a sort that a crash cut short is simply made again (rule J2). */
#pragma once

#include "recovery/state/copy.h"

#define SORT_WORKERS 2

struct sort_task {
    struct log_range kept; /* The file's live records. */
    struct slice frames;   /* What follows them; borrowed from the copy (K2). */
    uint64_t last;
    uint64_t new_number; /* For another file, if this one cannot simply grow; else 0. */
    uint64_t version;    /* The copy's. */

    struct log_file file; /* The outcome. */
    bool sorted;          /* It holds `frames`. */
    struct fault *damage; /* Owned; what reading `kept` found, or NULL. */
};

struct sort_worker {
    struct io_job job;
    struct sort *sort;
    bool busy;
    size_t from, to;   /* Its tasks, ... */
    size_t task_count; /* ... of which so many have work. */
    bool failed;
    struct fault fault;
};

struct sort {
    struct io *io;
    struct sort_task *tasks; /* One for each segment. */
    size_t count, started;
    uint64_t bytes; /* Of all the frames. */
    struct sort_worker workers[SORT_WORKERS];
    struct err trouble; /* Why some task is not sorted, if one is not. */
};

/* Freezes the copies' records, and plans the work. New files take their numbers from `*next_number`. */
void sort_plan(struct sort *sort, struct io *io, struct copy *copies, uint32_t segment_count,
               uint64_t *next_number);
/* Hands out more of the work. Returns true when all of it has ended. */
bool sort_advance(struct sort *sort);
void sort_free(struct sort *sort);
