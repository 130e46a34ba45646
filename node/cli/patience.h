/* patience.h: how long a subcommand bears with a store that is unavailable. These calls block. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Only failing uses it up, not the work that is repeated in between. All zeroes is whole again. */
struct patience {
    uint64_t spent_ms;
};

/* After a failure that took `failed_ms` to arrive: pauses before the next try, or is false if none is due. */
bool patience_wait(struct patience *patience, uint64_t failed_ms);
