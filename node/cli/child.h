/* child.h: a process that logs to a file, and dies with this one. */
#pragma once

#include "base/buf.h"
#include "base/err.h"
#include "base/mem.h"

#include <sys/types.h>

/* All zeroes is a child with no command yet. */
struct child {
    VEC(char *) words; /* Owned. The first is the program's path. */
    struct buf log_path;
    off_t log_start; /* Where the latest run's output begins. */
    pid_t pid;       /* 0 unless it runs. */
};

/* Adds one word to the command. */
__attribute__((format(printf, 2, 3))) void child_add_word(struct child *child, const char *format, ...);
int child_start(struct child *child, struct err *err);
/* Whether it has ended since the last call; if so, with this status of waitpid(). */
bool child_reap(struct child *child, int *status);
/* Harmless if it does not run. */
void child_signal(const struct child *child, int signal);
/* As a shell would need it. */
void child_print_command(const struct child *child);
/* The last lines that the latest run logged, indented. */
void child_print_last_words(const struct child *child);
/* It must not run. */
void child_free(struct child *child);
