/* Scripts that have not had to queue have a share of their own, so that long ones do not delay short ones. */
#include "node/scripts/engine.h"

#include "coordinator/patience.h"
#include "node/scripts/job.h"

#define SHARE_US 4000
#define QUEUED_SHARE_US 1000
#define LARGE_VM_BYTES (16 * MIB)
#define LARGE_VM_STALL_MS 1024
#define WARN_EVERY_MS 100

static void warn(struct vm_pool *pool, uint64_t stall_ms) {
    struct script_engine *engine = CONTAINER_OF(pool, struct script_engine, vms);
    stall_ms = min_u64(stall_ms, PATIENCE_MAX_MS);
    uint64_t until_ms = engine->io->now_ms(engine->io) + stall_ms;
    if (engine->shelf.broadcast == NULL || until_ms < engine->warned_until_ms + WARN_EVERY_MS) return;
    engine->warned_until_ms = until_ms;
    broadcast_ask_patience_for(engine->shelf.broadcast, stall_ms);
}

struct script_engine *script_engine_new(struct io *io, struct broadcast *broadcast, uint64_t time_limit_ms) {
    struct script_engine *engine = NEW(struct script_engine);
    *engine = (struct script_engine){.io = io, .time_limit_ms = time_limit_ms};
    script_shelf_init(&engine->shelf, io, broadcast);
    vm_pool_init(&engine->vms, io, job_furnish, warn);
    list_init(&engine->queue);
    return engine;
}

void script_engine_free(struct script_engine *engine) {
    vm_pool_free(&engine->vms);
    script_shelf_free(&engine->shelf);
    free(engine);
}

void script_engine_turn(struct script_engine *engine) {
    engine->spent_us[0] = engine->spent_us[1] = 0;
    if (list_empty(&engine->queue)) return;
    /* All of them: a round, even an empty one, tells the front and the owners that a script is alive. */
    LIST_EACH(link, &engine->queue) txn_resume(CONTAINER_OF(link, struct script_ticket, link)->txn);
    engine->io->wake(engine->io);
}

bool script_engine_admit(struct script_engine *engine, struct script_ticket *ticket) {
    bool queued = !list_empty(&ticket->link);
    if (engine->spent_us[queued] < (queued ? QUEUED_SHARE_US : SHARE_US)) return true;
    if (!queued) list_push(&engine->queue, &ticket->link);
    txn_suspend(ticket->txn);
    return false;
}

void script_engine_warn(struct script_engine *engine, const struct vm *vm) {
    if (vm_bytes(vm) >= LARGE_VM_BYTES) warn(&engine->vms, LARGE_VM_STALL_MS);
}

void script_engine_release(struct script_engine *engine, struct script_ticket *ticket, uint64_t spent_us,
                           bool wants_more) {
    engine->spent_us[!list_empty(&ticket->link)] += spent_us;
    list_remove(&ticket->link);
    if (!wants_more) return;
    list_push(&engine->queue, &ticket->link);
    txn_suspend(ticket->txn);
}
