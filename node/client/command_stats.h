/* command_stats.h: how often each command was called, and for how long. All zeroes is none. */
#pragma once

#include "node/commands/command.h"

#define COMMAND_STATS_SLOTS 1024 /* Well above the number of rows. */

struct command_stat {
    const struct command *command;
    uint64_t calls, duration_us;
};

struct command_stats {
    struct command_stat slots[COMMAND_STATS_SLOTS];
};

/* Rows lie in arrays, so their addresses number them, with hardly a collision. */
static inline struct command_stat *command_stat_of(struct command_stats *stats,
                                                   const struct command *command) {
    size_t slot = (uintptr_t)command / sizeof *command % COMMAND_STATS_SLOTS;
    while (stats->slots[slot].command != command && stats->slots[slot].command != NULL)
        slot = (slot + 1) % COMMAND_STATS_SLOTS;
    stats->slots[slot].command = command;
    return &stats->slots[slot];
}

/* Returns how many commands were called, having put them at the front of `sorted`, by name. */
size_t command_stats_sort(const struct command_stats *stats, struct command_stats *sorted);
