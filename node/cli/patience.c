#include "node/cli/patience.h"

#include "node/cli/line.h"

#define PATIENCE_MS 15000
#define TRY_AGAIN_MS 100

bool patience_wait(struct patience *patience, uint64_t failed_ms) {
    /* The first may have been served for most of its time. */
    if (patience->spent_ms > 0) patience->spent_ms += failed_ms;
    if (patience->spent_ms > PATIENCE_MS) return false;
    line_pause(TRY_AGAIN_MS);
    patience->spent_ms += TRY_AGAIN_MS;
    return true;
}
