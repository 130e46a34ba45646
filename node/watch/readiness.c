#include "node/watch/readiness.h"

#include "node/view.h"

struct readiness readiness_of(const struct node_parts *node) {
    const struct coordinator *coordinator = node->view->coordinator;
    const struct site *site = coordinator_site(coordinator);
    if (node->stopping) return (struct readiness){false, "this node is stopping"};
    if (site->ledger == NULL) return (struct readiness){false, "this node belongs to no store yet"};
    if (global_log_disk_stalled(site->log)) return (struct readiness){false, "this node's disk hangs"};
    if (site->incarnation == 0 && site_lone(site)) return (struct readiness){false, "this node is starting"};
    if (site->incarnation == 0)
        return (struct readiness){false, "this node waits for a majority to admit it"};
    if (!owner_has_lease(coordinator_owner(coordinator)))
        return (struct readiness){false, "this node is not in touch with a majority of the nodes"};
    if (ledger_restoring(site->ledger)) return (struct readiness){false, "a restore is unfinished"};
    if (!storage_has_room(site->storage))
        return (struct readiness){true,
                                  "this node serves, but its disk is nearly full, so writes may be refused"};
    return (struct readiness){true, "this node serves"};
}
