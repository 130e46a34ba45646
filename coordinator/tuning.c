#include "coordinator/tuning.h"

#include "base/mem.h"

struct tuning tuning_default(void) {
    return (struct tuning){
        .storage = {.journal_file_bytes = 16 * MIB,
                    .low_space_bytes = 64 * MIB,
                    .seal_after_ms = 50,
                    .scrub_bytes_per_second = 8 * MIB},
        .lease_ms = 500,
        .election_ms = 400,
        .snapshot_entries = 4096,
        .idle_transaction_ms = 30000,
        .script_ms = 5000,
        .return_after_ms = 1500,
        .replace_after_ms = 600000,
        .move_bytes_per_second = 32 * MIB,
        .checkpoint_floor_bytes = 2 * MIB,
        .log_budget_bytes = 64 * MIB,
        .piece_bytes = 256 * KIB,
        .backlog_bytes = 16 * MIB,
    };
}
