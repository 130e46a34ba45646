/* messages.h: the kinds of message between nodes. Their numbers are part of the peer protocol. */
#pragma once

enum message_kind {
    MESSAGE_RAFT = 1,

    MESSAGE_APPEND = 2,      /* Owner to replica: replica.h */
    MESSAGE_ACK = 3,         /* And back. */
    MESSAGE_FETCH = 4,       /* To whoever has a copy: donor.h */
    MESSAGE_FETCH_REPLY = 5, /* And back. */

    /* The coordinator's. */
    MESSAGE_PROPOSAL = 16, /* Reports, admissions and joins, to the leader. */
    MESSAGE_CHANNEL = 17,  /* Requests and replies between a front and an owner. */
    MESSAGE_GOSSIP = 18,
    MESSAGE_PATIENCE = 19,
    MESSAGE_PRESENCE = 20,
    MESSAGE_PRELOAD = 21,
    MESSAGE_BROADCAST = 24, /* Questions to every node, and their answers. */
    MESSAGE_BACKUP = 26,    /* Between the front of a backup and the replicas. */

    MESSAGE_FOUNDING = 32,
};
