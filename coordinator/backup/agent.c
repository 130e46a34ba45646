#include "base/check.h"
#include "coordinator/backup/state.h"
#include "coordinator/members/presence.h"

#include <stdarg.h>
#include <stdio.h>

#define PROPOSE_EVERY_MS 200
#define PROPOSE_FOR_MS 1800
#define KEEP_EVERY_MS 1000
#define ASK_EVERY_MS 1000
#define ASK_LAGGARD_EVERY_MS 20
#define SOURCE_SILENCE_MS 5000 /* For a replica to answer, or to come back if no other is left. */

enum task {
    TASK_NONE,
    TASK_BEGIN,
    TASK_READ,
    TASK_MARK,
    TASK_ENDED, /* The user is yet to be told. */
};

struct agent {
    struct backups *backups;
    const struct site *site;
    agent_done_fn *done;
    void *ctx;
    struct list link;

    enum task task;
    uint64_t deadline_ms, send_ms;
    struct entry proposal;
    enum agent_outcome outcome;
    struct buf result;

    /* The backup. */
    uint64_t index;               /* Of its point; 0 without one. */
    struct replica_set *replicas; /* At the point, by segment. */
    uint64_t keep_ms, idle_until_ms;
    struct backup_message read;
    member_id source;
    unsigned tried; /* One bit for each replica of the segment in hand. */
};

struct agent *agent_new(struct backups *backups, agent_done_fn *done, void *ctx) {
    struct agent *agent = NEW(struct agent);
    *agent = (struct agent){.backups = backups, .site = backups->site, .done = done, .ctx = ctx};
    list_init(&agent->link);
    return agent;
}

static void keep_from(struct agent *agent, uint32_t segment) {
    const struct ledger *ledger = agent->site->ledger;
    struct backup_message keep = {.kind = BACKUP_KEEP, .index = agent->index, .segment = segment};
    for (size_t i = 0; i < ledger->member_count; i++)
        backups_send(agent->backups, ledger->members[i].id, &keep);
}

static void end_backup(struct agent *agent) {
    if (agent->index != 0) keep_from(agent, LIMIT_SEGMENTS);
    agent->index = 0;
    free(agent->replicas);
    agent->replicas = NULL;
}

void agent_free(struct agent *agent) {
    end_backup(agent);
    list_remove(&agent->link);
    buf_free(&agent->result);
    free(agent);
}

static void start(struct agent *agent, enum task task, uint64_t allowed_ms) {
    ASSERT(agent->task == TASK_NONE, "one call at a time");
    uint64_t now_ms = site_now_ms(agent->site);
    agent->task = task;
    agent->deadline_ms = now_ms + allowed_ms;
    agent->idle_until_ms = now_ms + AGENT_IDLE_MS;
    agent->send_ms = 0;
    agent->result.len = 0;
    if (list_empty(&agent->link)) list_push(&agent->backups->agents, &agent->link);
    agent->site->io->wake(agent->site->io);
}

static void end_task(struct agent *agent, enum agent_outcome outcome) {
    agent->task = TASK_ENDED;
    agent->outcome = outcome;
    agent->site->io->wake(agent->site->io);
}

__attribute__((format(printf, 3, 4))) static void fail(struct agent *agent, enum agent_outcome outcome,
                                                       const char *format, ...) {
    char why[256];
    va_list args;
    va_start(args, format);
    vsnprintf(why, sizeof why, format, args);
    va_end(args);
    buf_add_slice(&agent->result, slice_of(why));
    end_task(agent, outcome);
}

void agent_begin_backup(struct agent *agent) {
    end_backup(agent);
    start(agent, TASK_BEGIN, PROPOSE_FOR_MS);
    agent->proposal = (struct entry){.kind = ENTRY_BACKUP, .member = agent->site->self};
    agent->site->io->random(agent->site->io, &agent->proposal.nonce, sizeof agent->proposal.nonce);
    if (backups_point_count(agent->backups) == KEEPER_POINTS)
        fail(agent, AGENT_REFUSED, "%d backups are under way already, which is the limit", KEEPER_POINTS);
}

static void take_point(struct agent *agent, uint64_t index) {
    const struct ledger *ledger = agent->site->ledger;
    if (ledger_restoring(ledger)) {
        fail(agent, AGENT_REFUSED, LEDGER_RESTORING_TEXT);
        return;
    }
    agent->index = index;
    agent->replicas = mem_alloc(ledger->segment_count * sizeof *agent->replicas);
    for (uint32_t i = 0; i < ledger->segment_count; i++) agent->replicas[i] = ledger->segments[i].replicas;
    agent->read = (struct backup_message){.kind = BACKUP_READ, .index = index};
    agent->source = agent->tried = 0;
    pack_uint(&agent->result, AGENT_POINT_VERSION);
    pack_uint(&agent->result, index);
    pack_uint(&agent->result, ledger->segment_count);
    end_task(agent, AGENT_DONE);
}

void agents_on_point(struct backups *backups, uint64_t index, uint64_t nonce) {
    LIST_EACH(link, &backups->agents) {
        struct agent *agent = CONTAINER_OF(link, struct agent, link);
        if (agent->task == TASK_BEGIN && agent->proposal.nonce == nonce) take_point(agent, index);
    }
}

void agent_mark_restore(struct agent *agent, uint64_t replaced_run, const struct restore_mark *mark) {
    start(agent, TASK_MARK, PROPOSE_FOR_MS);
    agent->proposal = (struct entry){
        .kind = ENTRY_RESTORE, .member = agent->site->self, .number = replaced_run, .restore = *mark};
}

static void pursue_proposal(struct agent *agent, uint64_t now_ms) {
    const struct site *site = agent->site;
    /* Without an incarnation, the ledger may be far behind. */
    bool serving = site->incarnation != 0, marking = serving && agent->task == TASK_MARK;
    bool understood = serving && presence_demand_upgrade(site);
    if (marking && site->ledger->restore.run == agent->proposal.restore.run) {
        end_task(agent, AGENT_DONE);
    } else if (marking && site->ledger->restore.run != agent->proposal.number) {
        fail(agent, AGENT_REFUSED, "another restore has taken over this store");
    } else if (now_ms >= agent->deadline_ms) {
        fail(agent, AGENT_UNAVAILABLE, "%s",
             serving && !understood ? "every node must have run this release first"
                                    : "this node is not in touch with a majority of the nodes");
    } else if (understood && now_ms >= agent->send_ms) {
        agent->send_ms = now_ms + PROPOSE_EVERY_MS;
        leader_send(agent->backups->leader, site_raft(site).leader, &agent->proposal);
    }
}

void agent_read(struct agent *agent, uint32_t segment, uint64_t offset) {
    start(agent, TASK_READ, SOURCE_SILENCE_MS);
    if (agent->index == 0) {
        fail(agent, AGENT_POINT_LOST, "this connection has begun no backup, or was idle for too long");
        return;
    }
    bool same = segment == agent->read.segment;
    if (segment >= agent->site->ledger->segment_count || segment < agent->read.segment ||
        (offset > 0 && (!same || agent->source == 0))) {
        fail(agent, AGENT_REFUSED, "a backup reads the store's segments in rising order, each from offset 0");
        return;
    }
    if (!same) agent->tried = 0;
    if (offset == 0) agent->source = 0;
    agent->read.segment = segment;
    agent->read.offset = offset;
    agent->read.number = ++agent->backups->last_number;
}

/* This node, if it can; otherwise the first replica that is in reach. */
static void choose_source(struct agent *agent, uint64_t now_ms) {
    const struct replica_set *replicas = &agent->replicas[agent->read.segment];
    size_t chosen = SIZE_MAX;
    for (size_t i = 0; i < replicas->count; i++) {
        member_id member = replicas->members[i];
        if ((agent->tried & 1U << i) != 0 || !site_reaches(agent->site, member)) continue;
        if (chosen == SIZE_MAX || member == agent->site->self) chosen = i;
    }
    if (chosen != SIZE_MAX) {
        agent->tried |= 1U << chosen;
        agent->source = replicas->members[chosen];
        agent->deadline_ms = now_ms + SOURCE_SILENCE_MS;
        agent->send_ms = 0;
    } else if (now_ms >= agent->deadline_ms || agent->tried == (1U << replicas->count) - 1) {
        REACHED(agent->site->io, "no replica has a segment as of a backup's point");
        fail(agent, AGENT_POINT_LOST,
             "no node that is up has an intact copy of segment %u as of the backup's start",
             agent->read.segment);
    }
}

static void lose_source(struct agent *agent) {
    member_id lost = agent->source;
    agent->source = 0;
    agent->site->io->wake(agent->site->io);
    if (agent->read.offset == 0) return;
    REACHED(agent->site->io, "a backup loses its source in the middle of a segment");
    fail(agent, AGENT_SOURCE_LOST, "%s no longer supplies segment %u", ledger_name(agent->site->ledger, lost),
         agent->read.segment);
}

static void pursue_read(struct agent *agent, uint64_t now_ms) {
    if (agent->source == 0) choose_source(agent, now_ms);
    if (agent->source == 0) return;
    if (now_ms >= agent->deadline_ms || !site_reaches(agent->site, agent->source)) {
        lose_source(agent);
    } else if (now_ms >= agent->send_ms) {
        agent->send_ms = now_ms + ASK_EVERY_MS;
        backups_send(agent->backups, agent->source, &agent->read);
    }
}

void agents_receive(struct backups *backups, member_id from, const struct backup_message *answer) {
    LIST_EACH(link, &backups->agents) {
        struct agent *agent = CONTAINER_OF(link, struct agent, link);
        if (agent->task != TASK_READ || agent->source != from || agent->index != answer->index ||
            agent->read.number != answer->number) {
            continue;
        }
        if (answer->kind == BACKUP_BYTES) {
            buf_add_slice(&agent->result, answer->bytes);
            end_task(agent, AGENT_DONE);
        } else if (answer->kind == BACKUP_LATER) {
            agent->send_ms = site_now_ms(agent->site) + ASK_LAGGARD_EVERY_MS;
        } else {
            lose_source(agent);
        }
    }
}

static void tend_point(struct agent *agent, uint64_t now_ms) {
    if (agent->task == TASK_NONE && now_ms >= agent->idle_until_ms) {
        end_backup(agent);
    } else if (now_ms >= agent->keep_ms) {
        agent->keep_ms = now_ms + KEEP_EVERY_MS;
        keep_from(agent, agent->read.segment);
    }
}

void agents_run(struct backups *backups) {
    uint64_t now_ms = site_now_ms(backups->site);
    struct list ended;
    list_init(&ended);
    LIST_EACH(link, &backups->agents) {
        struct agent *agent = CONTAINER_OF(link, struct agent, link);
        if (agent->task == TASK_BEGIN || agent->task == TASK_MARK) pursue_proposal(agent, now_ms);
        if (agent->task == TASK_READ) pursue_read(agent, now_ms);
        if (agent->index != 0) tend_point(agent, now_ms);
        if (agent->task == TASK_ENDED || (agent->task == TASK_NONE && agent->index == 0)) list_remove(link);
        if (agent->task == TASK_ENDED) list_push(&ended, link);
    }
    /* Apart, because a callback may free any agent. */
    for (struct list *link; (link = list_pop(&ended)) != NULL;) {
        struct agent *agent = CONTAINER_OF(link, struct agent, link);
        struct buf result = buf_take(&agent->result);
        agent->task = TASK_NONE;
        list_push(&backups->agents, link);
        agent->done(agent->ctx, agent->outcome, buf_slice(&result));
        buf_free(&result);
    }
}
