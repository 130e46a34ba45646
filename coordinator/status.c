#include "coordinator/status.h"

#include "base/json.h"
#include "coordinator/members/presence.h"
#include "coordinator/members/voters.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

/* Adds a sentence to a list of JSON strings. */
__attribute__((format(printf, 2, 3))) static void add_problem(struct buf *problems, const char *format, ...) {
    char text[256];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    if (problems->len > 0) buf_printf(problems, ", ");
    json_quote(problems, slice_of(text));
}

bool status_member_up(const struct site *site, const struct ledger_member *member) {
    if (!member_live(member)) return false;
    return member->id == site->self ? site->incarnation != 0 : site_reaches(site, member->id);
}

/* From the segment's owner, or NULL. */
static const struct news *news_of(const struct site *site, const struct gossip *gossip, uint32_t segment) {
    const struct ledger_member *owner = ledger_member(site->ledger, site->ledger->segments[segment].owner);
    return status_member_up(site, owner) ? gossip_about(gossip, owner) : NULL;
}

static enum segment_condition condition_of(const struct site *site, const struct gossip *gossip,
                                           uint32_t segment) {
    const struct news *news = news_of(site, gossip, segment);
    return news != NULL ? news_condition(news, segment) : SEGMENT_COLD;
}

/* NULL for a member that simply serves, or is down. */
static const char *activity_of(const struct site *site, const struct ledger_member *member) {
    const struct presence_note *note = presence_of(site, member);
    if (member->leaving) return "leaving";
    if (member->absent) return member->incarnation == 0 ? "joining" : "absent";
    return note != NULL && note->stopping ? "stopping" : NULL;
}

struct moves status_moves(const struct site *site) {
    struct moves moves = {0};
    for (uint32_t i = 0; i < site->ledger->segment_count; i++) {
        const struct ledger_segment *segment = &site->ledger->segments[i];
        struct replica_set goal = ledger_goal(site->ledger, i);
        uint32_t kept = 0;
        for (size_t k = 0; k < goal.count; k++) kept += replica_set_has(&segment->replicas, goal.members[k]);
        uint32_t copies = (uint32_t)max_u64(goal.count, segment->replicas.count) - kept;
        moves.copies += copies;
        moves.owners += segment->owner != goal.members[0] &&
                        presence_steady(site, ledger_member(site->ledger, goal.members[0]));
        moves.segments += copies > 0 || segment->rehoming;
        moves.single += segment->replicas.count == 1 && goal.count > 1;
    }
    return moves;
}

static void find_move_problems(const struct site *site, struct buf *problems) {
    struct moves moves = status_moves(site);
    if (site->ledger->planned_version != site->ledger->roster_version)
        add_problem(problems, "The segments are about to be shared out anew.");
    if (moves.segments > 0)
        add_problem(problems, "%u %s moving to other nodes.", moves.segments,
                    moves.segments == 1 ? "segment is" : "segments are");
    if (moves.single > 0)
        add_problem(problems, "%u %s still on one disk only.", moves.single,
                    moves.single == 1 ? "segment is" : "segments are");
}

static void find_member_problems(const struct site *site, const struct gossip *gossip, struct buf *problems) {
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        const struct ledger_member *member = &site->ledger->members[i];
        const struct news *news = gossip_about(gossip, member);
        if (member->successor != 0) {
            add_problem(problems, "%s is a new member, and is still taking over from the old one.",
                        member->name);
        } else if (member->absent && !member->leaving && member->incarnation != 0) {
            add_problem(problems,
                        "%s has been down for long, and has lost its share. Start it, or remove it.",
                        member->name);
        } else if (activity_of(site, member) != NULL) {
            add_problem(problems, "%s is %s.", member->name, activity_of(site, member));
        } else if (!status_member_up(site, member)) {
            add_problem(problems, "%s is down.", member->name);
        } else if (news == NULL || news->log_behind) {
            add_problem(problems, "%s is catching up.", member->name);
        } else if (news->low_on_space) {
            add_problem(problems, "%s is short of disk space.", member->name);
        }
    }
}

static void find_problems(const struct site *site, struct gossip *gossip, struct buf *problems) {
    static const char *const texts[SEGMENT_CONDITIONS] = {
        [SEGMENT_COLD] = "not recovered yet",
        [SEGMENT_RECOVERING] = "being recovered",
        [SEGMENT_DAMAGED] = "damaged on every replica",
        [SEGMENT_SHORT] = "short of a replica that is up and caught up",
    };
    gossip_refresh(gossip);
    if (site_raft(site).leader == 0) add_problem(problems, "There is no leader: a majority must be up.");
    if (ledger_member(site->ledger, site->self) == NULL) add_problem(problems, "%s is joining.", site->name);
    if (global_log_disk_stalled(site->log)) add_problem(problems, "%s's disk hangs.", site->name);
    if (ledger_restoring(site->ledger)) {
        add_problem(problems, "A restore is unfinished, so clients are refused. Unless it is still running, "
                              "run \"redoubt restore\" again, or abandon it with --abandon.");
    }
    find_member_problems(site, gossip, problems);
    if (!voters_in_place(site)) add_problem(problems, "The set of voters is being changed.");
    find_move_problems(site, problems);

    uint32_t counts[SEGMENT_CONDITIONS] = {0};
    for (uint32_t i = 0; i < site->ledger->segment_count; i++) counts[condition_of(site, gossip, i)]++;
    for (size_t i = 0; i < SEGMENT_CONDITIONS; i++) {
        if (texts[i] == NULL || counts[i] == 0) continue;
        add_problem(problems, "%u %s %s.", counts[i], counts[i] == 1 ? "segment is" : "segments are",
                    texts[i]);
    }
}

bool status_healthy(const struct site *site, struct gossip *gossip) {
    struct buf problems = {0};
    find_problems(site, gossip, &problems);
    bool healthy = problems.len == 0;
    buf_free(&problems);
    return healthy;
}

static void write_name(const struct ledger *ledger, member_id id, struct buf *out) {
    const struct ledger_member *member = ledger_member(ledger, id);
    if (member != NULL) {
        json_quote(out, slice_of(member->name));
    } else {
        buf_printf(out, "null");
    }
}

static void write_names(const struct ledger *ledger, const struct replica_set *replicas, struct buf *out) {
    buf_printf(out, "[");
    for (size_t i = 0; i < replicas->count; i++) {
        if (i > 0) buf_printf(out, ", ");
        write_name(ledger, replicas->members[i], out);
    }
    buf_printf(out, "]");
}

static void write_text(const char *key, const char *text, struct buf *out) {
    buf_printf(out, ", \"%s\": ", key);
    if (text != NULL && text[0] != '\0') {
        json_quote(out, slice_of(text));
    } else {
        buf_printf(out, "null");
    }
}

/* Leaves the object open. */
static void begin_node(const char *name, bool up, bool first, struct buf *out) {
    buf_printf(out, "%s{\"name\": ", first ? "" : ", ");
    json_quote(out, slice_of(name));
    buf_printf(out, ", \"state\": \"%s\"", up ? "up" : "down");
}

static void write_member(const struct site *site, const struct gossip *gossip,
                         const struct ledger_member *member, bool first, struct buf *out) {
    begin_node(member->name, status_member_up(site, member), first, out);
    buf_printf(out, ", \"voter\": %s", voters_votes(site, member->id) ? "true" : "false");
    write_text("address", member->address, out);
    write_text("activity", activity_of(site, member), out);
    const struct news *news = status_member_up(site, member) ? gossip_about(gossip, member) : NULL;
    if (news != NULL && news->memory_limit_bytes != 0) {
        buf_printf(out, ", \"memory\": {\"used\": %" PRIu64 ", \"limit\": %" PRIu64 "}",
                   min_u64(news->memory_bytes, INT64_MAX), min_u64(news->memory_limit_bytes, INT64_MAX));
    }
    buf_printf(out, "}");
}

static void write_segment(const struct site *site, const struct gossip *gossip, uint32_t id,
                          struct buf *out) {
    static const char *const states[SEGMENT_CONDITIONS] = {
        [SEGMENT_COLD] = "cold",   [SEGMENT_RECOVERING] = "recovering", [SEGMENT_DAMAGED] = "recovering",
        [SEGMENT_SHORT] = "ready", [SEGMENT_SOUND] = "ready",
    };
    const struct ledger_segment *segment = &site->ledger->segments[id];
    buf_printf(out, "%s{\"id\": %u, \"owner\": ", id == 0 ? "" : ", ", id);
    write_name(site->ledger, segment->owner, out);
    buf_printf(out, ", \"replicas\": ");
    write_names(site->ledger, &segment->replicas, out);
    struct replica_set goal = ledger_goal(site->ledger, id);
    buf_printf(out, ", \"goal\": ");
    write_names(site->ledger, &goal, out);
    const struct news *news = news_of(site, gossip, id);
    if (news != NULL && (news->conditions[id] & NEWS_UNLOADED) != 0) buf_printf(out, ", \"unloaded\": true");
    buf_printf(out, ", \"epoch\": %" PRIu64 ", \"committed\": %" PRIu64 ", \"state\": \"%s\"}",
               segment->epoch, segment->committed.position, states[condition_of(site, gossip, id)]);
}

void status_write(const struct site *site, struct gossip *gossip, struct buf *out) {
    const struct ledger *ledger = site->ledger;
    struct buf problems = {0};
    find_problems(site, gossip, &problems);
    buf_printf(out, "{\"healthy\": %s, \"problems\": [", problems.len == 0 ? "true" : "false");
    buf_add_slice(out, buf_slice(&problems));
    buf_free(&problems);
    buf_printf(out, "], \"restoring\": %s, \"leader\": ", ledger_restoring(ledger) ? "true" : "false");
    write_name(ledger, site_raft(site).leader, out);
    buf_printf(out, ", \"nodes\": [");
    size_t listed = 0;
    for (size_t i = 0; i < ledger->member_count; i++) {
        const struct ledger_member *member = &ledger->members[i];
        if (member->successor == 0) write_member(site, gossip, member, listed++ == 0, out);
    }
    struct moves moves = status_moves(site);
    buf_printf(out, "], \"moves\": {\"copies\": %u, \"owners\": %u}, \"segments\": [", moves.copies,
               moves.owners);
    for (uint32_t i = 0; i < ledger->segment_count; i++) write_segment(site, gossip, i, out);
    buf_printf(out, "]}");
}

void status_write_unfounded(const struct site *site, const char *problem, struct buf *out) {
    buf_printf(out, "{\"healthy\": false, \"problems\": [");
    json_quote(out, slice_of(problem));
    buf_printf(out, "], \"restoring\": false, \"leader\": null, \"nodes\": [");
    begin_node(site->name, true, true, out);
    for (size_t i = 0; i < site->peer_count; i++) {
        member_id member = peers_member_named(site->peers, site->peer_names[i]);
        buf_printf(out, "}");
        begin_node(site->peer_names[i], member != 0 && site_reaches(site, member), false, out);
    }
    buf_printf(out, "}], \"segments\": []}");
}
