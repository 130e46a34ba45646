/* channels.h: carries bytes between this incarnation and others, once and in order, across reconnects
 * (rule F4). What a turn sends to one incarnation travels as one numbered packet. */
#pragma once

#include "coordinator/site.h"
#include "replication/messages.h"

struct channels;

struct channels_events {
    /* Whole messages, borrowed for the call. */
    int (*on_packet)(void *ctx, incarnation_id from, struct slice messages, struct err *err);
    /* Nothing more goes to that incarnation, or comes from it. */
    void (*on_closed)(void *ctx, incarnation_id other);
};

struct channels *channels_new(const struct site *site, const struct channels_events *events, void *ctx);
/* For a second set of channels, before its first use. Its packets travel under this kind, and those of an
 * incarnation that our ledger does not show yet are left to be sent again. */
void channels_set_apart(struct channels *channels, enum message_kind kind);
void channels_free(struct channels *channels);

/* Where to append messages for an incarnation: our own, a live one, or one that has spoken to us. Borrowed
 * until the next call. For any other, they are discarded. */
struct buf *channels_to(struct channels *channels, incarnation_id to);
/* Delivers what this node sent to itself, and says whether there was anything. */
bool channels_deliver_own(struct channels *channels);
/* Whether anything waits for channels_deliver_own() or channels_flush(). */
bool channels_have_work(const struct channels *channels);

/* Closes the channels to incarnations that the ledger shows to have ended. */
void channels_close_ended(struct channels *channels);
/* This node's incarnation has ended: drops everything, without events. */
void channels_reset(struct channels *channels);

int channels_receive(struct channels *channels, member_id from, struct slice packet, struct err *err);
void channels_on_route(struct channels *channels, member_id member);
void channels_tick(struct channels *channels);
void channels_flush(struct channels *channels);
