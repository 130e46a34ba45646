/* gates.c: what must hold before a request may touch its segments. */
#include "coordinator/owner/visit.h"

#include <inttypes.h>
#include <stdio.h>

struct verdict {
    enum reply_status refusal; /* REPLY_DONE for none. */
    const char *why;
    enum obstacle obstacle;
};

static struct verdict refuse(enum reply_status status, const char *why) {
    return (struct verdict){.refusal = status, .why = why};
}

static struct verdict wait_for(enum obstacle obstacle) {
    return (struct verdict){.obstacle = obstacle};
}

static struct verdict judge_write(const struct owner *owner, uint32_t segment) {
    const struct site *site = owner->site;
    enum quorum_state quorum = shipper_quorum(owner->shipper, segment);
    if (quorum == QUORUM_FULL) {
        return refuse(REPLY_NO_SPACE, "the disks of the key's replicas are nearly full; free some space");
    }
    if (!storage_has_room(site->storage)) {
        /* In a cluster the segment soon moves to a replica with space. */
        return site_lone(site) ? refuse(REPLY_NO_SPACE, "the disk is nearly full; free some space")
                               : wait_for(OBSTACLE_SPACE);
    }
    if (quorum == QUORUM_BEHIND) return wait_for(OBSTACLE_QUORUM);
    return wait_for(storage_congested(site->storage) ? OBSTACLE_DISK : OBSTACLE_NONE);
}

static struct verdict judge(struct owner *owner, const struct visit *visit, const struct decoded_step *step) {
    enum holding_state state = owner->holdings[step->segment].state;
    /* Also after a wait for locks, or all who waited for one would be let in at once. */
    if (holding_in_memory(&owner->holdings[step->segment]) && step_writes(step->kind) &&
        (visit->admitted || state == HOLDING_READY)) {
        return judge_write(owner, step->segment);
    }
    if (state == HOLDING_READY) return wait_for(OBSTACLE_NONE);
    if (state == HOLDING_NONE || state == HOLDING_RELEASED) {
        return refuse(REPLY_MOVED, "the key's segment is moving to another node");
    }
    if (state == HOLDING_DRAINING) {
        return wait_for(visit->admitted || visit->steps_done > 0 ? OBSTACLE_NONE : OBSTACLE_MOVE);
    }
    loader_demand(owner, step->segment);
    if (loader_hopeless(owner, step->segment)) {
        return refuse(REPLY_DAMAGED, "no node has an intact copy of the key's segment; see the server's log");
    }
    bool stuck = state == HOLDING_FETCHING ? fetcher_failures(owner->links.fetcher, step->segment) > 0 ||
                                                 !storage_has_room(owner->site->storage)
                                           : owner->holdings[step->segment].retry_ms > 0;
    return wait_for(stuck ? OBSTACLE_DONOR : OBSTACLE_RECOVERY);
}

/* Rule D2. The front's ledger may be behind this one or ahead of it, so it tries again. */
static bool restore_admits(struct owner *owner, struct visit *visit) {
    const struct ledger *ledger = owner->site->ledger;
    if (visit->decoded.steps.count == 0) return true;
    const struct decoded_step *first = &visit->decoded.steps.items[0];
    if (first->kind != STEP_RESTORE) {
        if (!ledger_restoring(ledger)) return true;
        visit_refuse(owner, visit, REPLY_MOVED, LEDGER_RESTORING_TEXT);
        return false;
    }
    char run[24];
    (void)snprintf(run, sizeof run, "%" PRIu64, ledger->restore.run);
    if (ledger_restoring(ledger) && first->argc > 1 &&
        slice_equal(visit->decoded.args.items[first->first_arg + 1], slice_of(run))) {
        return true;
    }
    visit_refuse(owner, visit, REPLY_MOVED, "the store is not marked for this run of a restore");
    return false;
}

/* An interactive transaction keeps what it has here, and takes this request elsewhere (rule G5). Also
 * after a wait for locks or keys, in which a segment where it has no lock yet may go: no step has run (X1).
 */
static void turn_away(struct owner *owner, struct visit *visit, struct verdict verdict) {
    if (verdict.refusal != REPLY_MOVED || visit->request.idle_ms == 0 || visit->steps_done == 0 ||
        visit->steps_done != visit->request.first_step || !ledger_upgraded(owner->site->ledger)) {
        visit_refuse(owner, visit, verdict.refusal, verdict.why);
        return;
    }
    reply_encode(
        channels_to(owner->links.channels, visit->id.front),
        &(struct reply){.number = visit->id.number, .status = REPLY_MOVED, .body = slice_of(verdict.why)});
    visit_rest(owner, visit, VISIT_IDLE);
}

bool gates_pass(struct owner *owner, struct visit *visit) {
    if (!restore_admits(owner, visit)) return false;
    enum obstacle obstacle = OBSTACLE_NONE;
    /* Every step is judged, so that all the segments that it needs are recovered at once. */
    for (size_t i = 0; i < visit->decoded.steps.count; i++) {
        struct verdict verdict = judge(owner, visit, &visit->decoded.steps.items[i]);
        if (verdict.refusal != REPLY_DONE) {
            turn_away(owner, visit, verdict);
            return false;
        }
        if (verdict.obstacle != OBSTACLE_NONE && (obstacle == OBSTACLE_NONE || verdict.obstacle < obstacle)) {
            obstacle = verdict.obstacle;
        }
    }
    /* Writes need it too, because any of them may turn out to change nothing (rule T2). */
    if (!site_lone(owner->site) && !reporter_has_lease(owner->reporter, site_now_ms(owner->site))) {
        obstacle = OBSTACLE_LEASE;
    }
    if (obstacle != OBSTACLE_NONE) {
        visit_wait(owner, visit, VISIT_PARKED, obstacle);
        return false;
    }
    visit->admitted = true;
    return true;
}
