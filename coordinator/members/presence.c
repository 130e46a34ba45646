/* A note is its format version, then its fields after the member. A later version may add some. */
#include "coordinator/members/presence.h"

#include "base/pack.h"
#include "replication/messages.h"

#define PRESENCE_VERSION 1
#define REPEAT_EVERY_MS 250
#define DEMAND_LASTS_MS 200

struct presence {
    const struct site *site;
    VEC(struct presence_note) notes;
    uint64_t next_send_ms, demanded_until_ms;
};

struct presence *presence_new(const struct site *site) {
    struct presence *presence = NEW(struct presence);
    presence->site = site;
    return presence;
}

void presence_free(struct presence *presence) {
    free(presence->notes.items);
    free(presence);
}

static struct presence_note *place_for(struct presence *presence, member_id member) {
    struct presence_note *place = NULL;
    for (size_t i = 0; i < presence->notes.count; i++) {
        struct presence_note *note = &presence->notes.items[i];
        if (note->member == member) return note;
        if (ledger_member(presence->site->ledger, note->member) == NULL) place = note;
    }
    if (place == NULL) place = VEC_PUSH(&presence->notes);
    *place = (struct presence_note){.member = member};
    return place;
}

int presence_receive(struct presence *presence, member_id from, struct slice body, struct err *err) {
    struct unpacker in = unpacker_of(body);
    uint64_t version = unpack_uint(&in);
    struct presence_note heard = {.member = from, .incarnation = unpack_uint(&in)};
    heard.stopping = unpack_bool(&in);
    heard.settled_index = unpack_uint(&in);
    if (in.failed || version == 0) return err_set(err, ERR_CORRUPT, "malformed note of presence");
    *place_for(presence, from) = heard;
    return 0;
}

void presence_on_route(struct presence *presence) {
    presence->next_send_ms = 0;
}

void presence_tick(struct presence *presence, bool stopping, uint64_t settled_index) {
    const struct site *site = presence->site;
    if (site_lone(site) || site->incarnation == 0) return;
    struct presence_note *own = place_for(presence, site->self);
    bool news = own->incarnation != site->incarnation || own->stopping != stopping;
    *own = (struct presence_note){site->self, site->incarnation, stopping, settled_index};
    uint64_t now_ms = site_now_ms(site);
    if (!news && now_ms < presence->next_send_ms) return;
    presence->next_send_ms = now_ms + REPEAT_EVERY_MS;

    struct buf message = {0};
    pack_uint(&message, PRESENCE_VERSION);
    pack_uint(&message, own->incarnation);
    pack_uint(&message, own->stopping);
    pack_uint(&message, own->settled_index);
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        member_id member = site->ledger->members[i].id;
        if (member != site->self)
            peers_send(site->peers, member, LANE_CONTROL, MESSAGE_PRESENCE, buf_slice(&message));
    }
    buf_free(&message);
}

const struct presence_note *presence_of(const struct site *site, const struct ledger_member *member) {
    for (size_t i = 0; member_live(member) && i < site->presence->notes.count; i++) {
        const struct presence_note *note = &site->presence->notes.items[i];
        if (note->member == member->id && note->incarnation == member->incarnation) return note;
    }
    return NULL;
}

bool presence_steady(const struct site *site, const struct ledger_member *member) {
    const struct presence_note *note = presence_of(site, member);
    return member_live(member) && site_reaches(site, member->id) && (note == NULL || !note->stopping);
}

bool presence_settled(const struct site *site, const struct ledger_member *member, uint64_t index) {
    const struct presence_note *note = presence_of(site, member);
    return note != NULL && note->settled_index >= index &&
           note->settled_index <= site_raft(site).applied_index;
}

const struct ledger_member *presence_first_silent(const struct site *site) {
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        const struct ledger_member *member = &site->ledger->members[i];
        if (member_live(member) && presence_of(site, member) == NULL) return member;
    }
    return NULL;
}

bool presence_demand_upgrade(const struct site *site) {
    if (site_lone(site) || ledger_upgraded(site->ledger)) return true;
    site->presence->demanded_until_ms = site_now_ms(site) + DEMAND_LASTS_MS;
    return false;
}

bool presence_upgrade_urgent(const struct site *site) {
    return site_now_ms(site) < site->presence->demanded_until_ms;
}
