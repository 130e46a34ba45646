#include "node/view.h"

#include "coordinator/status.h"

#include <inttypes.h>

#define FAREWELL_MS 1500

static const struct site *site_of(const struct view *view) {
    return coordinator_site(view->coordinator);
}

static void status_json(void *ctx, struct buf *out) {
    struct view *view = ctx;
    if (site_of(view)->ledger == NULL) {
        const char *problem = joining_problem(view->joining);
        status_write_unfounded(site_of(view), problem != NULL ? problem : founding_problem(view->founding),
                               out);
    } else {
        status_write(site_of(view), coordinator_gossip(view->coordinator), out);
    }
}

static bool locate(void *ctx, struct slice key, uint32_t *segment, const char **owner) {
    const struct ledger *ledger = site_of(ctx)->ledger;
    if (ledger == NULL) return false;
    *segment = key_segment(key, ledger->segment_count);
    const struct ledger_member *member = ledger_member(ledger, ledger->segments[*segment].owner);
    if (member != NULL) *owner = member->name;
    return member != NULL;
}

static void key_counts(void *ctx, uint64_t keys[LIMIT_DATABASES], uint64_t expiring[LIMIT_DATABASES]) {
    struct view *view = ctx;
    const struct ledger *ledger = site_of(view)->ledger;
    struct gossip *gossip = coordinator_gossip(view->coordinator);
    for (size_t db = 0; db < LIMIT_DATABASES; db++) keys[db] = expiring[db] = 0;
    if (ledger == NULL) return;
    gossip_refresh(gossip);
    for (size_t i = 0; i < ledger->member_count; i++) {
        const struct news *news = gossip_about(gossip, &ledger->members[i]);
        for (size_t db = 0; news != NULL && db < LIMIT_DATABASES; db++) {
            keys[db] += news->keys[db];
            expiring[db] += news->expiring[db];
        }
    }
}

static uint32_t member_count(void *ctx) {
    const struct ledger *ledger = site_of(ctx)->ledger;
    uint32_t count = 0;
    for (size_t i = 0; ledger != NULL && i < ledger->member_count; i++)
        count += ledger->members[i].successor == 0;
    return count;
}

static void add_line(struct buf *out, const char *name, uint64_t value) {
    buf_printf(out, "%s:%" PRIu64 "\r\n", name, value);
}

static void write_disk(const struct storage *storage, struct buf *out) {
    struct storage_stats stats = storage_stats(storage);
    buf_printf(out, "aof_last_write_status:%s\r\n", storage_has_room(storage) ? "ok" : "err");
    add_line(out, "aof_current_size", stats.image_bytes + stats.log_bytes);
    add_line(out, "aof_base_size", stats.image_bytes);
    add_line(out, "disk_free_bytes", stats.free_bytes);
    add_line(out, "damaged_copies", stats.damaged_copies);
}

static void write_members(struct view *view, struct buf *out) {
    const struct site *site = site_of(view);
    struct coordinator_stats stats = coordinator_stats(view->coordinator);
    uint32_t up = 0;
    for (size_t i = 0; i < site->ledger->member_count; i++)
        up += status_member_up(site, &site->ledger->members[i]);
    add_line(out, "members", member_count(view));
    add_line(out, "members_up", up);
    add_line(out, "leader_changes", stats.leader_changes);
    add_line(out, "fences", stats.fences);
}

static void write_redoubt(struct view *view, struct buf *out) {
    const struct site *site = site_of(view);
    struct raft_status raft = site_raft(site);
    struct front_stats front = front_stats(coordinator_front(view->coordinator));
    struct owner_stats owner = owner_stats(coordinator_owner(view->coordinator));
    uint32_t owned = 0;
    for (uint32_t i = 0; i < site->ledger->segment_count; i++)
        owned += site->ledger->segments[i].owner == site->self;

    buf_printf(out, "leader:%s\r\n", raft.leader != 0 ? ledger_name(site->ledger, raft.leader) : "");
    add_line(out, "healthy", status_healthy(site, coordinator_gossip(view->coordinator)));
    write_members(view, out);
    add_line(out, "incarnation", site->incarnation);
    add_line(out, "global_log_term", raft.term);
    add_line(out, "global_log_applied", raft.applied_index);
    add_line(out, "segments", site->ledger->segment_count);
    add_line(out, "segments_owned", owned);
    add_line(out, "segments_recovered", owner.recoveries);
    add_line(out, "segments_unloaded", owner.unloaded_segments);
    add_line(out, "segment_unloads", owner.unloads);
    add_line(out, "segment_reloads", owner.reloads);
    add_line(out, "key_fetches", owner.key_fetches);
    add_line(out, "memory_counted_bytes", owner.memory_bytes);
    add_line(out, "transactions_committed", front.outcomes[TXN_COMMITTED]);
    add_line(out, "transactions_retried", front.retries);
    add_line(out, "transactions_unavailable", front.outcomes[TXN_UNAVAILABLE]);
    add_line(out, "transactions_unknown", front.outcomes[TXN_UNKNOWN]);
    add_line(out, "precommits", owner.precommits);
    add_line(out, "prepared_aborts", owner.aborts);
    add_line(out, "checkpoints", owner.checkpoints);
    add_line(out, "expired_keys", owner.expired_keys);
    add_line(out, "journal_flushes", storage_flushes(site->storage));
    add_line(out, "peer_writes", site->peers != NULL ? peers_counters(site->peers).writes : 0);
}

static void info(void *ctx, enum info_section section, struct buf *out) {
    if (site_of(ctx)->ledger == NULL) return;
    if (section == INFO_PERSISTENCE) write_disk(site_of(ctx)->storage, out);
    if (section == INFO_REDOUBT) write_redoubt(ctx, out);
}

static enum request_state remove_member(void *ctx, struct slice name, bool force, struct err *text) {
    struct view *view = ctx;
    const struct site *site = site_of(view);
    bool own = slice_equal(name, slice_of(site->name));
    if (own && view->joining != NULL && joining_removed(view->joining)) {
        view->farewell_until_ms = 0;
        return REQUEST_DONE;
    }
    if (site->ledger == NULL) {
        err_fill(text, ERR_IO, "this node has no store yet");
        return REQUEST_WAITS;
    }
    if (own) view->farewell_until_ms = site_now_ms(site) + FAREWELL_MS;
    return members_remove(coordinator_members(view->coordinator), name, force, text);
}

bool view_owes_farewell(const struct view *view) {
    return site_now_ms(site_of(view)) < view->farewell_until_ms;
}

static struct backups *backups(void *ctx) {
    return coordinator_backups(((struct view *)ctx)->coordinator);
}

const struct cluster_view view_of_cluster = {
    .backups = backups,
    .remove = remove_member,
    .status_json = status_json,
    .locate = locate,
    .key_counts = key_counts,
    .member_count = member_count,
    .info = info,
};
