#include "node/shutdown.h"

#include "base/log.h"

#define DRAIN_WITHIN_MS 2000

static void drain(struct shutdown *shutdown) {
    const struct site *site = coordinator_site(shutdown->coordinator);
    log_info(site->io, "stopping, once the commands under way have finished");
    shutdown->step = SHUTDOWN_DRAINING;
    shutdown->drained_by_ms = site_now_ms(site) + DRAIN_WITHIN_MS;
    clients_drain(shutdown->clients);
}

void shutdown_request(struct shutdown *shutdown, bool hand_over) {
    struct io *io = coordinator_site(shutdown->coordinator)->io;
    struct members *members = coordinator_members(shutdown->coordinator);
    if (shutdown->step == SHUTDOWN_NONE && members != NULL && hand_over) {
        members_begin_handover(members);
        shutdown->step = SHUTDOWN_HANDING_OVER;
        if (!members_handed_over(members))
            log_info(io, "handing over to the other nodes before stopping. A second signal cuts that short.");
    } else if (shutdown->step <= SHUTDOWN_HANDING_OVER) {
        drain(shutdown);
    }
    io->wake(io);
}

bool shutdown_advance(struct shutdown *shutdown) {
    if (shutdown->step == SHUTDOWN_NONE) return false;
    const struct site *site = coordinator_site(shutdown->coordinator);
    const struct members *members = coordinator_members(shutdown->coordinator);
    if (shutdown->step == SHUTDOWN_HANDING_OVER && members_handed_over(members)) drain(shutdown);
    if (shutdown->step == SHUTDOWN_DRAINING &&
        (clients_idle(shutdown->clients) || site_now_ms(site) >= shutdown->drained_by_ms)) {
        shutdown->step = members != NULL && members_stopping(members) ? SHUTDOWN_RETIRING : SHUTDOWN_DONE;
        if (shutdown->step == SHUTDOWN_RETIRING) coordinator_retire(shutdown->coordinator);
    }
    if (shutdown->step == SHUTDOWN_RETIRING && members_fenced(members)) shutdown->step = SHUTDOWN_DONE;
    return shutdown->step == SHUTDOWN_DONE;
}
