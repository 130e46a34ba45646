/* audit.h: checks on a settled cluster that no client could make. Each fails the run and returns false. */
#pragma once

#include "tests/sim/cluster.h"

/* All nodes come to the same ledger, and every replica of a segment ends at its committed record. */
bool audit_ledgers(struct cluster *cluster);
/* If the members have ever changed: every node comes to have a fair share, and nothing more. */
bool audit_shares(struct cluster *cluster);
/* Within some seconds no disk holds a temporary file, or more than the tuning allows for `data_bytes` of
 * data. */
bool audit_disk_use(struct cluster *cluster, uint64_t data_bytes);
/* Stops every node cleanly. Then the replicas' files must agree record by record, no file may be damaged but
 * on the `flawed` node, and no node may have held more memory than the tuning allows for `data_bytes`. */
bool audit_stopped(struct cluster *cluster, size_t flawed, uint64_t data_bytes);
