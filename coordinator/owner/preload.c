/* preload.c: has an heir recover a large segment while its owner still serves it (rule G4).
 *
 * The heir builds the segment as of a committed record, at which the ledger listed no transaction that had
 * written there: so no later abort reaches back before it. When it owns the segment, it only replays what has
 * followed. A message is a format version, a kind and the segment. Losing one costs time, and nothing else.
 */
#include "coordinator/members/presence.h"
#include "coordinator/owner/residency.h"

#define PRELOAD_VERSION 1
#define PRELOADS_MAX 8    /* On one heir. */
#define KEEP_MS 2000      /* After it was last asked for. */
#define SILENCE_MS 200    /* After this the owner takes the heir for unable, ... */
#define PATIENCE_MS 10000 /* ... and after this for too slow. */

enum preload_message {
    PRELOAD_ASK,
    PRELOAD_WORKING,
    PRELOAD_DONE,
    PRELOAD_MESSAGE_KINDS,
};

struct preload {
    struct owner *owner;
    uint32_t segment;
    struct log_id upto;
    member_id asker;
    uint64_t asked_ms;
    bool building;
    struct segment *built;
    struct list link;
};

static void tell(struct owner *owner, member_id to, enum preload_message kind, uint32_t segment) {
    buf_clear(&owner->scratch);
    pack_uint(&owner->scratch, PRELOAD_VERSION);
    pack_uint(&owner->scratch, kind);
    pack_uint(&owner->scratch, segment);
    peers_send(owner->site->peers, to, LANE_CONTROL, MESSAGE_PRELOAD, buf_slice(&owner->scratch));
}

/* The owner's side. */

bool preload_pursue(struct owner *owner, uint32_t segment, member_id heir, uint64_t now_ms) {
    struct holding *holding = &owner->holdings[segment];
    struct forewarning *warning = &holding->forewarning;
    if (presence_of(owner->site, ledger_member(owner->site->ledger, heir)) == NULL) return false;
    if (holding->heir != heir || now_ms > warning->asked_ms + KEEP_MS)
        *warning = (struct forewarning){.began_ms = now_ms};
    holding->heir = heir;
    bool silent = warning->unanswered_ms != 0 && now_ms > warning->unanswered_ms + SILENCE_MS;
    if (warning->done || silent || now_ms > warning->began_ms + PATIENCE_MS) return false;
    if (warning->unanswered_ms == 0) warning->unanswered_ms = now_ms;
    warning->asked_ms = now_ms;
    tell(owner, heir, PRELOAD_ASK, segment);
    return true;
}

static void take_answer(struct owner *owner, member_id from, uint32_t segment, bool done) {
    struct holding *holding = &owner->holdings[segment];
    if (holding->state != HOLDING_READY || holding->heir != from) return;
    holding->forewarning.unanswered_ms = 0;
    holding->forewarning.done = done;
    if (!done) owner->heir_working_ms = site_now_ms(owner->site);
}

bool owner_awaits_heir(const struct owner *owner) {
    return site_now_ms(owner->site) < owner->heir_working_ms + SILENCE_MS;
}

/* The heir's side. */

static struct preload *preload_at(struct list *link) {
    return CONTAINER_OF(link, struct preload, link);
}

static struct preload *find(const struct owner *owner, uint32_t segment) {
    LIST_EACH(link, &owner->preloads) {
        if (preload_at(link)->segment == segment) return preload_at(link);
    }
    return NULL;
}

static void drop(struct preload *preload) {
    segment_free(preload->built);
    list_remove(&preload->link);
    free(preload);
}

static void on_built(void *ctx, struct segment *segment, const struct err *err) {
    struct preload *preload = ctx;
    preload->building = false;
    preload->built = segment;
    if (err != NULL) {
        drop(preload);
    } else {
        tell(preload->owner, preload->asker, PRELOAD_DONE, preload->segment);
    }
}

static bool may_begin(const struct owner *owner, uint32_t segment) {
    const struct site *site = owner->site;
    size_t count = 0;
    LIST_EACH(link, &owner->preloads) count++;
    LIST_EACH(link, &site->ledger->txns) {
        if (ledger_txn_awaits(CONTAINER_OF(link, struct ledger_txn, link), segment)) return false;
    }
    return count < PRELOADS_MAX && replica_set_has(&site->ledger->segments[segment].replicas, site->self) &&
           !copy_summary(site->storage, segment)->damaged;
}

static void take_ask(struct owner *owner, member_id from, uint32_t segment) {
    const struct ledger_segment *listed = &owner->site->ledger->segments[segment];
    struct preload *preload = find(owner, segment);
    if (listed->owner != from || (preload == NULL && !may_begin(owner, segment))) return;
    if (preload == NULL) {
        preload = NEW(struct preload);
        *preload = (struct preload){.owner = owner, .segment = segment, .upto = listed->committed};
        list_push(&owner->preloads, &preload->link);
    }
    preload->asker = from;
    preload->asked_ms = site_now_ms(owner->site);
    if (preload->building || preload->built != NULL)
        tell(owner, from, preload->building ? PRELOAD_WORKING : PRELOAD_DONE, segment);
}

int owner_receive_preload(struct owner *owner, member_id from, struct slice body, struct err *err) {
    struct unpacker in = unpacker_of(body);
    uint64_t version = unpack_uint(&in);
    enum preload_message kind = unpack_below(&in, PRELOAD_MESSAGE_KINDS);
    uint32_t segment = unpack_below(&in, owner->site->ledger->segment_count);
    if (version != PRELOAD_VERSION || !unpack_done(&in))
        return err_set(err, ERR_CORRUPT, "malformed message about a preload");
    if (kind == PRELOAD_ASK) {
        take_ask(owner, from, segment);
    } else {
        take_answer(owner, from, segment, kind == PRELOAD_DONE);
    }
    return 0;
}

void preload_tick(struct owner *owner, uint64_t now_ms) {
    struct storage *storage = owner->site->storage;
    LIST_EACH(link, &owner->preloads) {
        struct preload *preload = preload_at(link);
        if (preload->building) continue;
        /* A newer image has replaced the records that would follow it. */
        if (now_ms > preload->asked_ms + KEEP_MS ||
            copy_summary(storage, preload->segment)->image.position > preload->upto.position) {
            drop(preload);
        } else if (preload->built == NULL && copy_holds(storage, preload->segment, preload->upto) &&
                   evictor_admits_load(owner, preload->segment, false)) {
            preload->building = true;
            copy_recover(storage,
                         &(struct recovery_request){.segment = preload->segment,
                                                    .committed = preload->upto,
                                                    .secret = &owner->secret,
                                                    .into = residency_new_segment(owner, preload->segment)},
                         on_built, preload);
        }
    }
}

void preload_take(struct owner *owner, struct recovery_request *request) {
    struct preload *preload = find(owner, request->segment);
    if (preload == NULL || preload->building) return;
    if (preload->built != NULL)
        REACHED(owner->site->io, "an heir goes on from a segment that it has preloaded");
    request->base = preload->built;
    request->base_position = preload->upto.position;
    request->urgent |= preload->built != NULL;
    preload->built = NULL;
    drop(preload);
}

size_t preload_bytes(const struct owner *owner) {
    size_t bytes = 0;
    LIST_EACH(link, &owner->preloads) {
        const struct preload *preload = preload_at(link);
        if (preload->building) bytes += evictor_estimate(owner, preload->segment);
        if (preload->built != NULL) bytes += segment_resident_bytes(preload->built);
    }
    return bytes;
}

void preload_free(struct owner *owner) {
    LIST_EACH(link, &owner->preloads) drop(preload_at(link));
}
