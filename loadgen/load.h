/* load.h: one run of the load generator: connect, preload, measure, await the last replies, check. */
#pragma once

#include "base/io.h"
#include "loadgen/report.h"

#include <stdio.h>

struct load;

/* Takes over the loop of `io`, and stops it when the run is over. Writes a line a second to `progress`. */
struct load *load_open(struct io *io, const struct plan *plan, FILE *progress);
/* Ends the measuring early. If that is over already, gives up waiting for replies and for the check. */
void load_interrupt(struct load *load);
/* Once the io has halted. False if the measuring never began. `*results` is borrowed from `load`. */
bool load_results(const struct load *load, struct results *results);
/* Once the io has halted. Fails if the run could not begin, if its check failed or could not be made, or if
 * no operation succeeded. */
int load_verdict(const struct load *load, struct err *err);
void load_free(struct load *load);
