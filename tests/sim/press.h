/* press.h: clients that publish numbered notices, in and outside transactions, and clients that hear them.
 *
 * - Nobody hears a notice twice, out of its connection's order, or from a transaction that did not commit.
 * - Whoever hears one can read its transaction's writes.
 * - A listener whose connection lasts misses no notice whose PUBLISH, sent after it subscribed, returned a
 *   count. Without faults that holds for transactions too, and no connection ends. */
#pragma once

#include "tests/sim/stage.h"

struct press;

/* It uses database 4. With `keys_vanish`, others may flush that. */
struct press *press_new(struct stage *stage, struct dice *dice, bool keys_vanish);
void press_free(struct press *press);
void press_tick(struct press *press);
/* Whether no publisher waits for a reply. */
bool press_idle(const struct press *press);
/* At rest, in a settled cluster: looks for missed notices, and closes the connections. */
void press_check(struct press *press);
