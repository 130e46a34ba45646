/* timing.h: enters how long a connection's commands took in the node's stats and its slow log. */
#pragma once

#include "node/client/batch.h"
#include "node/client/slowlog.h"

void timing_note_command(const struct session *session, const struct timed_command *timed);
/* For the transaction that has just ended, before its units are answered. */
void timing_note_transaction(const struct batch *batch);
