/* members.h: a node's part in changes of membership. It joins the modules of this folder. */
#pragma once

#include "coordinator/members/requests.h"
#include "coordinator/owner/owner.h"

struct members;

/* All are borrowed. It sets the site's `presence`. */
struct members *members_new(struct site *site, struct leader *leader, struct owner *owner,
                            struct fetcher *fetcher);
void members_free(struct members *members);
void members_tick(struct members *members);

/* As in requests.h, but for a node in any state. */
enum request_state members_join(struct members *members, const struct applicant *applicant, struct err *text);
enum request_state members_remove(struct members *members, struct slice name, bool force, struct err *text);

/* The steps of a clean stop, as in handover.h. From the first on the node seeks no new incarnation. */
void members_begin_handover(struct members *members);
bool members_stopping(const struct members *members);
bool members_handed_over(const struct members *members);
/* The node has ended this incarnation. */
void members_note_end(struct members *members, incarnation_id incarnation);
bool members_fenced(const struct members *members);
