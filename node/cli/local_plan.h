/* local_plan.h: the names, ports and files of the cluster that `redoubt local` keeps in a directory.
 *
 *   cluster   the nodes' --cluster list, chosen on the first run
 *   secret    their --secret-file
 *   n1/       n1's data, and so on
 *   n1.log    n1's output */
#pragma once

#include "base/io.h"
#include "node/cli/child.h"
#include "node/node.h"

struct local_request {
    const char *dir;
    const char *password_file;      /* Or NULL. */
    const char *tls_cert, *tls_key; /* Or both NULL. */
    const char *max_memory;         /* As the user wrote it, or NULL. */
    uint32_t first_port;
    uint32_t first_http_port; /* Or 0. */
    uint32_t node_count;
    bool node_count_given; /* If not, a cluster that exists keeps its size. */
};

struct local_node {
    char name[LIMIT_NAME_BYTES + 1];
    uint32_t port, http_port; /* The latter may be 0. */
    struct child child;       /* With its command, not yet started. */
};

struct local_plan {
    size_t count;
    struct local_node nodes[LIMIT_MEMBERS];
};

/* Whether `dir` is that of such a cluster, and not of one node. */
bool local_plan_is_in(const char *dir);
/* `io` has the directory. Writes the files that are missing. Fails if a client or HTTP port is taken. */
int local_plan_make(struct io *io, const struct local_request *request, struct local_plan *plan,
                    struct err *err);
void local_plan_free(struct local_plan *plan);
