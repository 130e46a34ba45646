#include "coordinator/gossip.h"

#define LOOK_EVERY_MS 50
#define REPEAT_EVERY_MS 500
#define ENTRIES_BEHIND_MAX 1000

struct gossip {
    const struct site *site;
    const struct owner *owner;
    VEC(struct news) news;
    struct buf message, sent;
    uint64_t looked_ms, sent_ms;
};

struct gossip *gossip_new(const struct site *site, const struct owner *owner) {
    struct gossip *gossip = NEW(struct gossip);
    gossip->site = site;
    gossip->owner = owner;
    return gossip;
}

void gossip_free(struct gossip *gossip) {
    for (size_t i = 0; i < gossip->news.count; i++) free(gossip->news.items[i].conditions);
    free(gossip->news.items);
    buf_free(&gossip->message);
    buf_free(&gossip->sent);
    free(gossip);
}

static struct news *place_for(struct gossip *gossip, member_id member) {
    const struct ledger *ledger = gossip->site->ledger;
    struct news *place = NULL;
    for (size_t i = 0; i < gossip->news.count; i++) {
        struct news *news = &gossip->news.items[i];
        if (news->member == member) return news;
        if (ledger_member(ledger, news->member) == NULL) place = news;
    }
    if (place == NULL) {
        place = VEC_PUSH(&gossip->news);
        place->conditions = mem_zalloc(ledger->segment_count);
    }
    place->member = member;
    return place;
}

void gossip_refresh(struct gossip *gossip) {
    const struct site *site = gossip->site;
    struct raft_status raft = site_raft(site);
    struct news *own = place_for(gossip, site->self);
    *own = (struct news){.member = site->self,
                         .incarnation = site->incarnation,
                         .low_on_space = !storage_has_room(site->storage),
                         .log_behind =
                             raft.doubtful || raft.last_index > raft.applied_index + ENTRIES_BEHIND_MAX,
                         .conditions = own->conditions};
    owner_add_counts(gossip->owner, own->keys, own->expiring);
    /* Release 0.1 would take news of a memory limit for malformed. */
    bool limited =
        site->tuning->memory_limit_bytes != 0 && (site_lone(site) || ledger_upgraded(site->ledger));
    if (limited) {
        own->memory_limit_bytes = site->tuning->memory_limit_bytes;
        own->memory_bytes = owner_stats(gossip->owner).memory_bytes;
    }
    for (uint32_t i = 0; i < site->ledger->segment_count; i++) {
        own->conditions[i] = (uint8_t)owner_condition(gossip->owner, i);
        if (limited && owner_unloaded(gossip->owner, i)) own->conditions[i] |= NEWS_UNLOADED;
    }
}

static void encode(const struct news *news, uint32_t segment_count, struct buf *out) {
    pack_uint(out, news->incarnation);
    pack_uint(out, news->low_on_space);
    pack_uint(out, news->log_behind);
    for (size_t db = 0; db < LIMIT_DATABASES; db++) {
        pack_uint(out, news->keys[db]);
        pack_uint(out, news->expiring[db]);
    }
    pack_bytes(out, (struct slice){(const char *)news->conditions, segment_count});
    if (news->memory_limit_bytes == 0) return;
    pack_uint(out, news->memory_limit_bytes);
    pack_uint(out, news->memory_bytes);
}

int gossip_receive(struct gossip *gossip, member_id from, struct slice body, struct err *err) {
    uint32_t segment_count = gossip->site->ledger->segment_count;
    struct unpacker in = unpacker_of(body);
    struct news heard = {.member = from, .incarnation = unpack_uint(&in)};
    heard.low_on_space = unpack_bool(&in);
    heard.log_behind = unpack_bool(&in);
    for (size_t db = 0; db < LIMIT_DATABASES; db++) {
        heard.keys[db] = unpack_uint(&in);
        heard.expiring[db] = unpack_uint(&in);
    }
    struct slice conditions = unpack_bytes(&in);
    for (size_t i = 0; i < conditions.len; i++) {
        if (((uint8_t)conditions.data[i] & ~NEWS_UNLOADED) >= SEGMENT_CONDITIONS) unpack_fail(&in);
    }
    if (unpack_more(&in)) {
        heard.memory_limit_bytes = unpack_uint(&in);
        heard.memory_bytes = unpack_uint(&in);
    }
    if (!unpack_done(&in) || conditions.len != segment_count)
        return err_set(err, ERR_CORRUPT, "malformed news");
    struct news *place = place_for(gossip, from);
    heard.conditions = memcpy(place->conditions, conditions.data, segment_count);
    *place = heard;
    return 0;
}

void gossip_tick(struct gossip *gossip) {
    const struct site *site = gossip->site;
    uint64_t now_ms = site_now_ms(site);
    if (site_lone(site) || now_ms < gossip->looked_ms + LOOK_EVERY_MS) return;
    gossip->looked_ms = now_ms;
    gossip_refresh(gossip);
    gossip->message.len = 0;
    encode(place_for(gossip, site->self), site->ledger->segment_count, &gossip->message);
    struct slice message = buf_slice(&gossip->message);
    if (slice_equal(message, buf_slice(&gossip->sent)) && now_ms < gossip->sent_ms + REPEAT_EVERY_MS) return;
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        member_id member = site->ledger->members[i].id;
        if (member != site->self) peers_send(site->peers, member, LANE_CONTROL, MESSAGE_GOSSIP, message);
    }
    gossip->sent.len = 0;
    buf_add_slice(&gossip->sent, message);
    gossip->sent_ms = now_ms;
}

const struct news *gossip_about(const struct gossip *gossip, const struct ledger_member *member) {
    for (size_t i = 0; member_live(member) && i < gossip->news.count; i++) {
        const struct news *news = &gossip->news.items[i];
        if (news->member == member->id && news->incarnation == member->incarnation) return news;
    }
    return NULL;
}
