/* crew.h: clients that feed numbered jobs into queues, and clients that block for them, in database 4.
 *
 * No job may be handed out twice, and none may vanish but with a pop whose outcome its client could not
 * learn. The consumers stay blocked while the workload rests, so that a healthy cluster must show that it
 * still knows of them. */
#pragma once

#include "tests/sim/stage.h"

#define CREW_MOST_JOBS 300 /* Between two checks. */
#define CREW_MOST_BYTES (UINT64_C(16) * CREW_MOST_JOBS)

struct crew;

/* Borrows the stage. Nobody may flush the database. */
struct crew *crew_new(struct stage *stage, struct dice *dice);
void crew_free(struct crew *crew);
void crew_tick(struct crew *crew);
/* At rest, in a settled cluster: serves every consumer, accounts for every job, and empties the queues. */
bool crew_check(struct crew *crew);
