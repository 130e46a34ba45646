#include "node/client/command_stats.h"

#include <stdlib.h>

static int by_name(const void *a, const void *b) {
    return strcmp(((const struct command_stat *)a)->command->name,
                  ((const struct command_stat *)b)->command->name);
}

size_t command_stats_sort(const struct command_stats *stats, struct command_stats *sorted) {
    size_t count = 0;
    for (size_t i = 0; i < COMMAND_STATS_SLOTS; i++) {
        if (stats->slots[i].calls > 0) sorted->slots[count++] = stats->slots[i];
    }
    qsort(sorted->slots, count, sizeof *sorted->slots, by_name);
    return count;
}
