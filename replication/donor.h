/* donor.h: answers other nodes' fetches from this node's copies, a piece for each request.
 *
 * It gives only what is committed, or what this node wrote as the present owner: never the tail that an
 * earlier owner left behind. */
#pragma once

#include "replication/shipper.h"

struct donor;

struct donor *donor_new(const struct replication_context *context);
/* After the io has halted. */
void donor_free(struct donor *donor);
/* `shipper` is NULL while this node owns nothing. */
int donor_receive(struct donor *donor, const struct shipper *shipper, member_id from, struct slice body,
                  struct err *err);
