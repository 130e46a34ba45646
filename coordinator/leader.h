/* leader.h: what a node does while it leads: it puts reports and admissions into the global log, and fences
 * the silent (rules F2 and F3). Every node has one, which ignores proposals while another leads. */
#pragma once

#include "coordinator/ledger/entry.h"
#include "coordinator/site.h"

struct leader;

struct leader *leader_new(const struct site *site);
void leader_free(struct leader *leader);

/* Sends an entry to this member, which may be ourselves. It may be lost, so senders repeat it. */
void leader_send(struct leader *leader, member_id to, const struct entry *entry);
int leader_receive(struct leader *leader, member_id from, struct slice proposal, struct err *err);

/* The ledger has accepted a report or an admission of this member. */
void leader_on_accepted(struct leader *leader, const struct ledger_member *member);
/* The ledger was replaced, so any member may hold a fresh lease. */
void leader_on_snapshot(struct leader *leader);

void leader_tick(struct leader *leader);
/* Puts the reports at hand into one commit record. */
void leader_flush(struct leader *leader);
