/* serve.c: `redoubt serve`, which runs a node on the real io. */
#include "base/check.h"
#include "base/heap.h"
#include "base/io_real.h"
#include "base/log.h"
#include "node/cli/address.h"
#include "node/cli/cli.h"
#include "node/cli/local_plan.h"
#include "node/cli/password.h"
#include "node/cli/secret.h"
#include "node/watch/pages.h"

#include <signal.h>
#include <sodium.h>
#include <sys/resource.h>

enum {
    DIR,
    PORT,
    BIND,
    HTTP_PORT,
    PASSWORD_FILE,
    NO_PASSWORD,
    TLS_CERT,
    TLS_KEY,
    NAME,
    CLUSTER,
    PEER,
    JOIN,
    SECRET_FILE,
    REPLACE_AFTER,
    MOVE_RATE,
    SEGMENTS,
    MAX_MEMORY,
    MAX_CLIENTS,
    SCRIPT_TIMEOUT,
    TRANSACTION_TIMEOUT
};

static const struct option_row options[] = {
    [DIR] = {"dir", OPTION_TEXT, "DIR", "the node's data directory, made if need be", .required = true},
    [PORT] = {"port", OPTION_NUMBER, "PORT", "the port for clients", ADDRESS_DEFAULT_PORT, .min = 1,
              .max = ADDRESS_MAX_PORT},
    [BIND] = {"bind", OPTION_TEXT, "HOST", "the address for clients", .fallback = ADDRESS_LOOPBACK},
    [HTTP_PORT] = {"http-port", OPTION_NUMBER, "PORT",
                   "serve metrics and a status page here, on the --bind address", .min = 1,
                   .max = ADDRESS_MAX_PORT},
    [PASSWORD_FILE] = {"password-file", OPTION_TEXT, "FILE",
                       .help = "a file with the password that clients must give"},
    [NO_PASSWORD] = {"no-password", OPTION_FLAG, .help = "allow a --bind beyond loopback without a password"},
    [TLS_CERT] = {"tls-cert", OPTION_TEXT, "FILE",
                  .help = "serve clients by TLS, with this PEM certificate chain"},
    [TLS_KEY] = {"tls-key", OPTION_TEXT, "FILE", .help = "its private key; SIGHUP reads both files again"},
    [NAME] = {"name", OPTION_TEXT, "NAME", "this node's name", .fallback = "n1"},
    [CLUSTER] = {"cluster", OPTION_TEXT, "LIST",
                 .help = "every founder's peer address, this node's too: NAME=HOST:PORT,..."},
    [PEER] = {"peer", OPTION_TEXT, "HOST:PORT",
              .help = "without --cluster: where other nodes reach this one"},
    [JOIN] = {"join", OPTION_TEXT, "HOST:PORT",
              .help = "the peer address of any member of the store to join"},
    [REPLACE_AFTER] = {"replace-after", OPTION_NUMBER, "SECONDS",
                       "rebuild the copies of a node that is down this long (default 600)", .min = 1,
                       .max = 30 * 86400},
    [MOVE_RATE] = {"move-rate", OPTION_NUMBER, "MIB", "copy this much a second to new replicas (default 32)",
                   .min = 1, .max = 100000},
    [SECRET_FILE] = {"secret-file", OPTION_TEXT, "FILE",
                     .help = "the cluster's secret, from \"redoubt keygen\""},
    [SEGMENTS] = {"segments", OPTION_NUMBER, "N", "the number of segments of a new store (default 256)",
                  .min = 1, .max = LIMIT_SEGMENTS},
    [MAX_MEMORY] = {"max-memory", OPTION_SIZE, "SIZE",
                    "keep this much data in memory, like 2gb, and the rest on disk", .min = 1,
                    .max = LIMIT_MEMORY_MIB},
    [MAX_CLIENTS] = {"max-clients", OPTION_NUMBER, "N", "the most clients at once (default 10000)", .min = 1,
                     .max = 1000000},
    [SCRIPT_TIMEOUT] = {"script-timeout", OPTION_NUMBER, "SECONDS",
                        "how long a script may run before it is rolled back (default 5)", .min = 1,
                        .max = 3600},
    [TRANSACTION_TIMEOUT] = {"transaction-timeout", OPTION_NUMBER, "SECONDS",
                             "how long a client may be idle inside BEGIN (default 30)", .min = 1,
                             .max = 3600},
};

static int read_cluster(const struct option_value *values, struct node_options *node, struct err *err) {
    const struct option_value *cluster = &values[CLUSTER];
    if (!values[NAME].given)
        return err_set(err, ERR_INVALID, "%s needs --name, to say which of its nodes this is",
                       cluster->source);
    if (!values[SECRET_FILE].given)
        return err_set(err, ERR_INVALID,
                       "%s needs --secret-file. Make one with \"redoubt keygen\", and give every node a copy",
                       cluster->source);
    if (address_read_founders(cluster->text, node, err) != 0) return err_wrap(err, "%s", cluster->source);

    for (const struct node_founder *founder = node->founders; founder < node->founders + node->founder_count;
         founder++) {
        if (strcmp(founder->name, node->name) != 0) continue;
        if (strcmp(founder->address, node->client_address) != 0) return 0;
        return err_set(err, ERR_INVALID, "%s lists addresses for peers, but %s is for clients. Use two ports",
                       cluster->source, founder->address);
    }
    return err_set(err, ERR_INVALID, "%s does not list this node. Add %s=HOST:PORT, or correct %s",
                   cluster->source, node->name, values[NAME].source);
}

static int read_peer(const struct option_value *values, struct node_options *node, struct err *err) {
    const struct option_value *peer = &values[PEER], *join = &values[JOIN];
    if (values[CLUSTER].given)
        return err_set(err, ERR_INVALID, "%s is for founders, and %s for other nodes. Leave out one of them",
                       values[CLUSTER].source, (join->given ? join : peer)->source);
    if (!peer->given)
        return err_set(err, ERR_INVALID, "%s needs --peer, with this node's own address for peers",
                       join->source);
    if (join->given && !values[NAME].given)
        return err_set(err, ERR_INVALID, "%s needs --name, with a name that no member has", join->source);
    if (!values[SECRET_FILE].given)
        return err_set(err, ERR_INVALID,
                       "%s needs --secret-file. Make one with \"redoubt keygen\", and give every node a copy",
                       peer->source);
    if (address_read(slice_of(peer->text), node->peer_address, err) != 0)
        return err_wrap(err, "%s", peer->source);
    if (join->given && address_read(slice_of(join->text), node->join_address, err) != 0)
        return err_wrap(err, "%s", join->source);
    if (strcmp(node->peer_address, node->client_address) == 0)
        return err_set(err, ERR_INVALID, "%s is for peers, but %s is for clients. Use two ports",
                       peer->source, node->peer_address);
    if (strncmp(node->peer_address, "0.0.0.0:", strlen("0.0.0.0:")) == 0 ||
        strncmp(node->peer_address, "[::]:", strlen("[::]:")) == 0)
        return err_set(err, ERR_INVALID, "other nodes dial %s, so it must name this machine", peer->source);
    return 0;
}

static int read_client_address(const struct option_value *values, struct node_options *node,
                               struct err *err) {
    const struct option_value *bind = &values[BIND];
    bool loopback = false;
    if (address_join(bind->text, values[PORT].number, node->client_address, err) != 0 ||
        address_is_loopback(node->client_address, &loopback, err) != 0)
        return err_wrap(err, "%s", bind->source);
    if (loopback || values[PASSWORD_FILE].given || values[NO_PASSWORD].given) return 0;
    return err_set(err, ERR_INVALID,
                   "with %s %s, anyone who can reach this machine can read and change all data. Add "
                   "--password-file FILE or, if you trust that network, add --no-password",
                   bind->source, bind->text);
}

/* Descriptors may run out before --max-clients is reached, so clients without the password get only a share.
 */
static uint32_t guest_limit(void) {
    struct rlimit descriptors = {0};
    getrlimit(RLIMIT_NOFILE, &descriptors);
    return (uint32_t)min_u64(descriptors.rlim_max / 4, UINT32_MAX);
}

static int read_options(const struct option_value *values, struct node_options *node, struct err *err) {
    node_default_options(node);
    node->max_guests = guest_limit();
    if (values[SEGMENTS].given) node->segment_count = values[SEGMENTS].number;
    node->tuning.memory_limit_bytes = values[MAX_MEMORY].bytes;
    if (values[MAX_CLIENTS].given) node->max_clients = values[MAX_CLIENTS].number;
    if (values[SCRIPT_TIMEOUT].given) node->tuning.script_ms = values[SCRIPT_TIMEOUT].number * 1000;
    if (values[TRANSACTION_TIMEOUT].given)
        node->tuning.idle_transaction_ms = values[TRANSACTION_TIMEOUT].number * 1000;
    if (address_read_name(slice_of(values[NAME].text), node->name, err) != 0)
        return err_wrap(err, "%s", values[NAME].source);
    if (read_client_address(values, node, err) != 0) return -1;
    if (values[TLS_CERT].given != values[TLS_KEY].given)
        return err_set(err, ERR_INVALID, "give both --tls-cert and --tls-key, or neither");
    if (values[HTTP_PORT].given && values[HTTP_PORT].number == values[PORT].number)
        return err_set(err, ERR_INVALID, "%s is the port for clients. Use two ports",
                       values[HTTP_PORT].source);
    if (values[REPLACE_AFTER].given) node->tuning.replace_after_ms = values[REPLACE_AFTER].number * 1000;
    if (values[MOVE_RATE].given) node->tuning.move_bytes_per_second = values[MOVE_RATE].number * MIB;
    if (values[PEER].given || values[JOIN].given) return read_peer(values, node, err);
    if (values[CLUSTER].given) return read_cluster(values, node, err);
    /* Going on would found a store of its own where the user expects a member of a cluster. */
    if (values[SECRET_FILE].given)
        return err_set(err, ERR_INVALID, "%s needs --cluster or --peer. For a one-node store, leave out both",
                       values[SECRET_FILE].source);
    return 0;
}

static void on_stop_signal(void *ctx, int signal) {
    (void)signal;
    struct node **running = ctx;
    if (*running != NULL) node_request_stop(*running);
}

static void on_reload_signal(void *io, int signal) {
    (void)signal;
    io_real_reload_tls(io);
}

/* Before the node opens, which may take a while, so that a health check is told of that. */
static int open_pages(struct io *io, const struct option_value *values, struct node **node,
                      struct http **http, struct err *err) {
    char address[LIMIT_ADDRESS_BYTES + 1];
    if (!values[HTTP_PORT].given) return 0;
    if (address_join(values[BIND].text, values[HTTP_PORT].number, address, err) != 0 ||
        pages_open(io, address, node, http, err) != 0)
        return err_wrap(err, "%s", values[HTTP_PORT].source);
    log_info(io, "the status page is at http://%s/", address);
    return 0;
}

static enum exit_status run_node(struct io *io, const struct option_value *values,
                                 struct node_options *settings, struct err *err) {
    /* A signal that comes while the node opens waits for the loop. */
    struct node *node = NULL, *running = NULL;
    io_real_on_signal(io, SIGTERM, on_stop_signal, &running);
    io_real_on_signal(io, SIGINT, on_stop_signal, &running);
    io_real_on_signal(io, SIGHUP, on_reload_signal, io);
    struct http *http = NULL;
    int opened =
        values[TLS_CERT].given ? io_real_serve_tls(io, values[TLS_CERT].text, values[TLS_KEY].text, err) : 0;
    if (opened == 0) opened = open_pages(io, values, &node, &http, err);
    if (opened == 0) opened = node_open(io, settings, &node, err);
    sodium_memzero(settings->secret, sizeof settings->secret);
    sodium_memzero(settings->password, sizeof settings->password);
    if (opened != 0) {
        io_real_halt(io);
        http_close(http);
        return STATUS_FAILED;
    }
    running = node;
    int status = io_real_run(io);
    http_close(http);
    node_free(node);
    if (status == 0) return STATUS_OK;
    err_fill(err, ERR_IO, "the node has stopped, for the reason logged above");
    return STATUS_FAILED;
}

static enum exit_status run(const struct option_value *values, struct err *err) {
    struct node_options settings;
    if (read_options(values, &settings, err) != 0) return STATUS_USAGE;
    if (values[SECRET_FILE].given && secret_read(values[SECRET_FILE].text, settings.secret, err) != 0)
        return STATUS_FAILED;
    if (values[PASSWORD_FILE].given && password_read(values[PASSWORD_FILE].text, settings.password, err) != 0)
        return STATUS_FAILED;
    if (local_plan_is_in(values[DIR].text)) {
        err_fill(err, ERR_INVALID,
                 "%s holds a whole cluster. Start that with \"redoubt local\", or choose another --dir",
                 values[DIR].text);
        return STATUS_FAILED;
    }
    struct io *io = NULL;
    if (io_real_open(&(struct io_real_options){.dir = values[DIR].text}, &io, err) != 0) return STATUS_FAILED;
    heap_start_tidying(settings.tuning.memory_limit_bytes);
    enum exit_status status = run_node(io, values, &settings, err);
    io_real_close(io);
    return status;
}

const struct subcommand subcommand_serve = {
    .name = "serve",
    .summary = "Runs one node: a whole store, or a member of a cluster.",
    .usage =
        "--dir DIR [--port PORT] [--name NAME --cluster LIST --secret-file FILE] [OPTIONS]\n"
        "       redoubt serve --dir DIR --name NAME --peer HOST:PORT [--join HOST:PORT] --secret-file FILE",
    .details =
        "A cluster is founded once all the nodes of --cluster run. --join adds a node to a running store,\n"
        "and a one-node store accepts that once it is restarted with --peer. The same line restarts a\n"
        "node, also on a blank directory. On SIGTERM or Ctrl-C it hands its segments to the others, and\n"
        "stops.",
    .example = "redoubt serve --dir data\n"
               "  redoubt serve --dir data/n1 --name n1 --secret-file cluster.secret \\\n"
               "      --cluster n1=127.0.0.1:7001,n2=127.0.0.1:7002,n3=127.0.0.1:7003\n"
               "  redoubt serve --dir data/n4 --port 6382 --name n4 --secret-file cluster.secret \\\n"
               "      --peer 127.0.0.1:7004 --join 127.0.0.1:7001",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
