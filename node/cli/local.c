/* local.c: `redoubt local`, which watches over a cluster of child processes. */
#include "base/check.h"
#include "base/io_real.h"
#include "node/cli/address.h"
#include "node/cli/cli.h"
#include "node/cli/local_plan.h"
#include "node/cli/password.h"
#include "node/cli/query.h"

#include <errno.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#define POLL_MS 100
#define ANSWER_TIMEOUT_MS 500
#define EXPLAIN_AFTER_MS 10000
#define KILL_AFTER_MS 10000

enum {
    DIR,
    NODES,
    PORT,
    HTTP_PORT,
    MAX_MEMORY,
    PASSWORD_FILE,
    TLS_CERT,
    TLS_KEY
};

static const struct option_row options[] = {
    [DIR] = {"dir", OPTION_TEXT, "DIR", "the directory for the nodes' data and logs", .required = true},
    [NODES] = {"nodes", OPTION_NUMBER, "N", "the size of a new cluster", "3", .min = 1, .max = LIMIT_MEMBERS},
    [PORT] = {"port", OPTION_NUMBER, "PORT", "the first node's port for clients; the others follow",
              ADDRESS_DEFAULT_PORT, .min = 1, .max = ADDRESS_MAX_PORT},
    [HTTP_PORT] = {"http-port", OPTION_NUMBER, "PORT", "the first node's port for metrics and a status page",
                   .min = 1, .max = ADDRESS_MAX_PORT},
    [MAX_MEMORY] = {"max-memory", OPTION_SIZE, "SIZE", "each node keeps this much data in memory, like 2gb",
                    .min = 1, .max = LIMIT_MEMORY_MIB},
    [PASSWORD_FILE] = {"password-file", OPTION_TEXT, "FILE",
                       .help = "a file with the password that clients must give"},
    [TLS_CERT] = {"tls-cert", OPTION_TEXT, "FILE",
                  .help = "serve clients by TLS, with this PEM certificate chain"},
    [TLS_KEY] = {"tls-key", OPTION_TEXT, "FILE", .help = "the certificate's private key"},
};

struct local {
    struct io *io;
    struct local_plan plan;
    const char *password_file; /* Or NULL. */
    char password[CLIENTS_PASSWORD_BYTES + 1];
    struct target_tls tls;
    sigset_t signals;       /* Blocked, and taken with next_signal(). */
    bool awaiting_health;   /* Nodes were started, and the user is yet to hear how that went. */
    uint64_t explain_at_ms; /* When to say what holds them up. */
    bool was_healthy;
};

/* -1 if none comes for a moment. */
static int next_signal(const struct local *local) {
    return sigtimedwait(&local->signals, NULL, &(struct timespec){.tv_nsec = POLL_MS * 1000000L});
}

static int start_stopped_nodes(struct local *local, struct err *err) {
    for (size_t i = 0; i < local->plan.count; i++) {
        struct local_node *node = &local->plan.nodes[i];
        if (node->child.pid != 0) continue;
        if (child_start(&node->child, err) != 0) return -1;
        printf("%s: pid %d, port %u, log %s\n", node->name, node->child.pid, node->port,
               node->child.log_path.data);
    }
    local->awaiting_health = true;
    local->explain_at_ms = local->io->now_ms(local->io) + EXPLAIN_AFTER_MS;
    return 0;
}

static void print_guide(const struct local *local) {
    const struct local_node *first = &local->plan.nodes[0], *last = &local->plan.nodes[local->plan.count - 1];
    bool locked = local->password_file != NULL;
    printf("\n  Connect to any node:  redis-cli -p %u%s%s\n", first->port, locked ? " --askpass" : "",
           local->tls.on ? " --tls --cacert CA-FILE" : "");
    printf("  See the cluster:      %s status --port %u%s%s%s\n", program_invocation_name, first->port,
           local->tls.on ? " --tls-local" : "", locked ? " --password-file " : "",
           locked ? local->password_file : "");
    if (first->http_port != 0)
        printf("  Watch it:             http://" ADDRESS_LOOPBACK ":%u/\n", first->http_port);
    if (last->child.pid != 0) printf("  Crash %s:             kill -9 %d\n", last->name, last->child.pid);
    printf("  Restart what is down: kill -USR1 %d\n", getpid());
    printf("  Stop, keeping data:   Ctrl-C\n\n");
}

/* Healthy means that every node says so, since the user may connect to any. */
static void check_health(struct local *local) {
    bool healthy = true, explain = local->io->now_ms(local->io) >= local->explain_at_ms;
    for (size_t i = 0; i < local->plan.count && healthy; i++) {
        struct target target = {.tls = local->tls};
        snprintf(target.password, sizeof target.password, "%s", local->password);
        snprintf(target.address, sizeof target.address, ADDRESS_LOOPBACK ":%u", local->plan.nodes[i].port);
        json_t *status = NULL;
        struct err err;
        healthy = query_status(&target, ANSWER_TIMEOUT_MS, &status, &err) == 0 && query_says_healthy(status);
        if (!healthy && explain) {
            printf("The cluster is not healthy yet: %s\n", status == NULL ? err.text : "");
            query_print_problems(status);
            local->explain_at_ms = UINT64_MAX;
        }
        json_decref(status);
    }
    if (!healthy) return;
    puts("The cluster is healthy.");
    if (!local->was_healthy) print_guide(local);
    local->was_healthy = true;
    local->awaiting_health = false;
}

static bool is_clean_exit(int status) {
    return WIFEXITED(status) && WEXITSTATUS(status) == 0;
}

static void print_end(const struct local_node *node, int status) {
    if (WIFSIGNALED(status))
        printf("%s was ended by signal %d (%s).\n", node->name, WTERMSIG(status),
               strsignal(WTERMSIG(status)));
    else
        printf("%s %s.\n", node->name, is_clean_exit(status) ? "has stopped" : "has failed");
    if (!is_clean_exit(status) && !(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL))
        child_print_last_words(&node->child);
}

/* Fails if a node gives up before the cluster has ever been healthy. */
static int notice_ends(struct local *local, struct err *err) {
    for (size_t i = 0; i < local->plan.count; i++) {
        struct local_node *node = &local->plan.nodes[i];
        int status = 0;
        if (!child_reap(&node->child, &status)) continue;
        print_end(node, status);
        if (!local->was_healthy && WIFEXITED(status) && !is_clean_exit(status))
            return err_set(err, ERR_IO, "%s could not start; see %s", node->name, node->child.log_path.data);
        printf("  Restart it here:      kill -USR1 %d\n  Or run it yourself:   ", getpid());
        child_print_command(&node->child);
        local->awaiting_health = true;
        local->explain_at_ms = UINT64_MAX;
    }
    return 0;
}

static int watch(struct local *local, struct err *err) {
    if (start_stopped_nodes(local, err) != 0) return -1;
    for (;;) {
        fflush(stdout);
        int signal = next_signal(local);
        if (signal == SIGINT || signal == SIGTERM || signal == SIGHUP) return 0;
        if (notice_ends(local, err) != 0) return -1;
        if (signal == SIGUSR1 && start_stopped_nodes(local, err) != 0) return -1;
        if (local->awaiting_health) check_health(local);
    }
}

/* Returns whether every node that ran stopped cleanly. */
static bool stop_nodes(struct local *local) {
    for (size_t i = 0; i < local->plan.count; i++) {
        struct local_node *node = &local->plan.nodes[i];
        child_signal(&node->child, SIGTERM);
        child_signal(&node->child, SIGCONT);
    }
    uint64_t kill_at_ms = local->io->now_ms(local->io) + KILL_AFTER_MS;
    bool clean = true;
    for (size_t i = 0; i < local->plan.count; i++) {
        struct local_node *node = &local->plan.nodes[i];
        int status = 0;
        while (node->child.pid != 0 && !child_reap(&node->child, &status)) {
            if (local->io->now_ms(local->io) >= kill_at_ms) child_signal(&node->child, SIGKILL);
            next_signal(local);
        }
        /* A node that SIGTERM kills has not got as far as opening its files. */
        if (is_clean_exit(status) || (WIFSIGNALED(status) && WTERMSIG(status) == SIGTERM)) continue;
        print_end(node, status);
        clean = false;
    }
    return clean;
}

static int run_cluster(struct local *local, struct err *err) {
    static const int signals[] = {SIGINT, SIGTERM, SIGUSR1, SIGCHLD};
    sigemptyset(&local->signals);
    for (size_t i = 0; i < COUNT_OF(signals); i++) sigaddset(&local->signals, signals[i]);
    /* Under nohup a closed terminal must not stop us, and a blocked signal arrives even if it is ignored. */
    if (signal(SIGHUP, SIG_IGN) != SIG_IGN) sigaddset(&local->signals, SIGHUP);
    signal(SIGCHLD, SIG_DFL); /* Were it ignored, as we may inherit it, no child could be reaped. */
    sigprocmask(SIG_BLOCK, &local->signals, NULL);

    int result = watch(local, err);
    if (!stop_nodes(local) && result == 0) return err_set(err, ERR_IO, "not every node stopped cleanly");
    if (result == 0) puts("The cluster has stopped. The same command starts it again, with its data.");
    return result;
}

static enum exit_status run(const struct option_value *values, struct err *err) {
    struct local_request request = {.dir = values[DIR].text,
                                    .password_file = values[PASSWORD_FILE].text,
                                    .tls_cert = values[TLS_CERT].text,
                                    .tls_key = values[TLS_KEY].text,
                                    .max_memory = values[MAX_MEMORY].text,
                                    .first_port = values[PORT].number,
                                    .first_http_port = values[HTTP_PORT].number,
                                    .node_count = values[NODES].number,
                                    .node_count_given = values[NODES].given};
    if (request.first_port + request.node_count - 1 > ADDRESS_MAX_PORT)
        return usage_error(err, "%s leaves no room for %u nodes: the highest port is %d", values[PORT].source,
                           request.node_count, ADDRESS_MAX_PORT);
    if (values[TLS_CERT].given != values[TLS_KEY].given)
        return usage_error(err, "give both --tls-cert and --tls-key, or neither");
    struct local local = {.password_file = request.password_file};
    /* The certificate may be for any name. As the CA file, it saves reading the system's for each question.
     */
    if (request.tls_cert != NULL)
        local.tls = (struct target_tls){.on = true, .ca_file = request.tls_cert, .trusts_loopback = true};
    if (local.password_file != NULL && password_read(local.password_file, local.password, err) != 0)
        return STATUS_FAILED;
    if (io_real_open(&(struct io_real_options){.dir = request.dir}, &local.io, err) != 0)
        return STATUS_FAILED;
    bool ran = local_plan_make(local.io, &request, &local.plan, err) == 0 && run_cluster(&local, err) == 0;
    local_plan_free(&local.plan);
    io_real_close(local.io);
    return ran ? STATUS_OK : STATUS_FAILED;
}

const struct subcommand subcommand_local = {
    .name = "local",
    .summary = "Runs a cluster of child processes on this machine.",
    .usage = "--dir DIR [--nodes N] [--port PORT] [--http-port PORT] [--password-file FILE] [OPTIONS]",
    .details =
        "The nodes listen on 127.0.0.1 only, and end with this process. Kill any of them to see what\n"
        "happens: SIGUSR1 to this process restarts those that are down. On the same directory it runs\n"
        "the same cluster again.",
    .example = "redoubt local --dir data --nodes 5",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
