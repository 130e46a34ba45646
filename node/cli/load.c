/* load.c: `redoubt load`. */
#include "loadgen/load.h"
#include "base/check.h"
#include "base/io_real.h"
#include "node/cli/target.h"

#include <errno.h>
#include <signal.h>
#include <sodium.h>

#define MAX_BYTES_IN_FLIGHT (2048 * MIB)
/* Thousands that shared the CPU would all pass --timeout before any had finished. */
#define HANDSHAKES_AT_ONCE 64

enum {
    WORKLOAD = TARGET_OPTION_COUNT,
    NODES,
    SECONDS,
    CLIENTS,
    PIPELINE,
    RATE,
    KEYS,
    DISTRIBUTION,
    VALUE_SIZE,
    PREFIX,
    NO_PRELOAD,
    PRELOAD_ONLY,
    NO_CHECK,
    WAIT,
    TIMEOUT,
    SEED,
    JSON,
    HTML
};

static const struct option_row options[] = {
    TARGET_OPTIONS,
    [WORKLOAD] = {"workload", OPTION_TEXT, "NAME", "one of " WORKLOAD_NAMES, .required = true},
    [NODES] = {"nodes", OPTION_TEXT, "HOST:PORT,...", "several nodes, in place of --host and --port"},
    [SECONDS] = {"seconds", OPTION_NUMBER, "S", "how long to measure", "10", .min = 1, .max = 7 * 86400},
    [CLIENTS] = {"clients", OPTION_NUMBER, "N", "connections in all", "50", .min = 1, .max = 20000},
    [PIPELINE] = {"pipeline", OPTION_NUMBER, "N", "operations that a client sends at once", "1", .min = 1,
                  .max = 10000},
    [RATE] = {"rate", OPTION_NUMBER, "N", "operations a second in all; without it, as many as are answered",
              .min = 1, .max = 100000000},
    [KEYS] = {"keys", OPTION_NUMBER, "N", "how many keys (default: 100000; for bank, 1000)", .min = 1,
              .max = PLAN_MAX_KEYS},
    [DISTRIBUTION] = {"distribution", OPTION_TEXT, "NAME", "uniform, or zipfian (the default for YCSB)"},
    [VALUE_SIZE] = {"value-size", OPTION_NUMBER, "BYTES", "of each value (default: 100; for YCSB, 1000)",
                    .max = LIMIT_VALUE_BYTES},
    [PREFIX] = {"prefix", OPTION_TEXT, "TEXT", "begins the name of every key", "load:"},
    [NO_PRELOAD] = {"no-preload", OPTION_FLAG, .help = "use the keys that an earlier run left"},
    [PRELOAD_ONLY] = {"preload-only", OPTION_FLAG, .help = "write every key, and measure nothing"},
    [NO_CHECK] = {"no-check", OPTION_FLAG, .help = "do not audit the numbers of bank and hot"},
    [WAIT] = {"wait", OPTION_NUMBER, "REPLICAS", "send WAIT for this many after each write or pipeline",
              .max = LIMIT_MEMBERS},
    [TIMEOUT] = {"timeout", OPTION_NUMBER, "SECONDS", "leave a node that is silent for this long", "5",
                 .min = 1, .max = 3600},
    [SEED] = {"seed", OPTION_NUMBER, "N", "for the choice of keys and values (default: random)",
              .max = UINT32_MAX},
    [JSON] = {"json", OPTION_FLAG, .help = "print the report as one JSON object"},
    [HTML] = {"html", OPTION_TEXT, "FILE", "also write it as a page with plots"},
};

/* A plan, with all that it borrows. */
struct order {
    struct plan plan;
    char addresses[LIMIT_MEMBERS][LIMIT_ADDRESS_BYTES + 1];
    const char *nodes[LIMIT_MEMBERS];
    struct target access; /* Its address is not used. */
};

static int add_node(struct order *order, const char *host, uint32_t port, struct err *err) {
    size_t index = order->plan.node_count++;
    if (index == LIMIT_MEMBERS) return err_set(err, ERR_INVALID, "name at most %d nodes", LIMIT_MEMBERS);
    order->nodes[index] = order->addresses[index];
    return address_join(host, port, order->addresses[index], err);
}

static int add_listed_node(struct order *order, char *entry, struct err *err) {
    char *colon = strrchr(entry, ':');
    uint32_t port = 0;
    if (colon == NULL || !options_read_number(slice_of(colon + 1), 1, ADDRESS_MAX_PORT, &port))
        return err_set(err, ERR_INVALID, "write HOST:PORT, such as 127.0.0.1:6379, not \"%.80s\"", entry);
    *colon = '\0';
    return add_node(order, entry, port, err);
}

/* A flag wins over a variable of the environment. */
static bool is_typed(const struct option_value *value) {
    return value->given && value->source[0] == '-';
}

static int read_nodes(const struct option_value *values, struct order *order, struct err *err) {
    bool one_typed = is_typed(&values[TARGET_HOST]) || is_typed(&values[TARGET_PORT]);
    if (one_typed && is_typed(&values[NODES]))
        return err_set(err, ERR_INVALID, "give either --nodes, or --host and --port");
    if (one_typed || !values[NODES].given) {
        if (add_node(order, values[TARGET_HOST].text, values[TARGET_PORT].number, err) == 0) return 0;
        return err_wrap(err, "%s", values[TARGET_HOST].source);
    }
    char *list = mem_strdup(values[NODES].text), *rest = NULL;
    int status = err_set(err, ERR_INVALID, "it names no node");
    for (char *entry = strtok_r(list, ", ", &rest); entry != NULL; entry = strtok_r(NULL, ", ", &rest)) {
        status = add_listed_node(order, entry, err);
        if (status != 0) break;
    }
    free(list);
    return status == 0 ? 0 : err_wrap(err, "%s", values[NODES].source);
}

static int read_keys(const struct option_value *values, struct plan *plan, struct err *err) {
    const struct workload *workload = plan->workload;
    plan->keys = values[KEYS].given && workload->data != DATA_COUNTER ? values[KEYS].number : workload->keys;
    plan->checks = workload->data != DATA_RECORDS && !values[NO_CHECK].given;
    uint32_t most_accounts = plan->checks ? BANK_MAX_ACCOUNTS : PLAN_MAX_KEYS;
    if (workload->data == DATA_ACCOUNTS && (plan->keys < 2 || plan->keys > most_accounts))
        return err_set(err, ERR_INVALID, "%s must be from 2 to %u for a bank", values[KEYS].source,
                       most_accounts);

    const char *distribution = values[DISTRIBUTION].text;
    plan->zipfian = distribution == NULL ? workload->zipfian : strcmp(distribution, "zipfian") == 0;
    if (distribution != NULL && !plan->zipfian && strcmp(distribution, "uniform") != 0)
        return err_set(err, ERR_INVALID, "%s must be uniform or zipfian, not \"%.80s\"",
                       values[DISTRIBUTION].source, distribution);

    plan->prefix = values[PREFIX].text;
    bool plain = strlen(plan->prefix) <= PLAN_PREFIX_BYTES;
    for (const char *c = plan->prefix; *c != '\0'; c++) plain &= *c >= ' ' && *c <= '~';
    if (!plain)
        return err_set(err, ERR_INVALID, "%s must be at most %d characters of printable ASCII",
                       values[PREFIX].source, PLAN_PREFIX_BYTES);

    if (values[NO_PRELOAD].given && plan->checks)
        return err_set(err, ERR_INVALID, "leave out %s: the check of %s starts from what it preloads",
                       values[NO_PRELOAD].source, workload->name);
    if (values[NO_PRELOAD].given && values[PRELOAD_ONLY].given)
        return err_set(err, ERR_INVALID, "give either --no-preload or --preload-only");
    plan->preload = (workload->preload && !values[NO_PRELOAD].given) || values[PRELOAD_ONLY].given;
    return 0;
}

static int read_order(const struct option_value *values, struct order *order, struct err *err) {
    const struct workload *workload = workload_named(values[WORKLOAD].text);
    if (workload == NULL)
        return err_set(err, ERR_INVALID, "%s must be one of " WORKLOAD_NAMES ", not \"%.80s\"",
                       values[WORKLOAD].source, values[WORKLOAD].text);
    bool sized = values[VALUE_SIZE].given && workload->data == DATA_RECORDS;
    struct plan *plan = &order->plan;
    *plan = (struct plan){
        .workload = workload,
        .nodes = order->nodes,
        .seconds = values[PRELOAD_ONLY].given ? 0 : values[SECONDS].number,
        .clients = values[CLIENTS].number,
        .pipeline = values[PIPELINE].number,
        .value_bytes = sized ? values[VALUE_SIZE].number : workload->value_bytes,
        .rate = values[RATE].number,
        .wait_replicas = values[WAIT].number,
        .timeout_ms = values[TIMEOUT].number * 1000,
        .seed = values[SEED].number,
    };
    if ((uint64_t)plan->clients * plan->pipeline * plan->value_bytes > MAX_BYTES_IN_FLIGHT)
        return err_set(err, ERR_INVALID,
                       "over %zu MiB would be in flight at once; lower --clients, --pipeline or --value-size",
                       MAX_BYTES_IN_FLIGHT / MIB);
    return read_keys(values, plan, err) != 0 ? -1 : read_nodes(values, order, err);
}

static int write_page(const char *path, const char *mode, struct slice page, struct err *err) {
    FILE *file = fopen(path, mode);
    bool written = file != NULL && fwrite(page.data, 1, page.len, file) == page.len;
    if (file != NULL && fclose(file) != 0) written = false;
    return written ? 0 : err_set(err, ERR_IO, "cannot write \"%s\": %s", path, strerror(errno));
}

static int report(const struct load *load, const struct option_value *values, struct err *err) {
    struct results results;
    if (!load_results(load, &results)) return 0;
    struct buf out = {0};
    (values[JSON].given ? report_json : report_text)(&results, &out);
    fwrite(out.data, 1, out.len, stdout);
    int status = 0;
    if (values[HTML].given) {
        buf_clear(&out);
        report_html(&results, &out);
        status = write_page(values[HTML].text, "w", buf_slice(&out), err);
    }
    buf_free(&out);
    return status;
}

static void on_signal(void *load, int signal) {
    (void)signal;
    load_interrupt(load);
}

static int carry_out(struct order *order, const struct option_value *values, struct err *err) {
    if (target_read_access(values, &order->access, err) != 0) return -1;
    order->plan.password = slice_of(order->access.password);
    /* A wrong path should show before the run, and leave an earlier page as it is. */
    if (values[HTML].given && write_page(values[HTML].text, "a", SLICE(""), err) != 0) return -1;
    struct io *io = NULL;
    if (io_real_open(&(struct io_real_options){0}, &io, err) != 0) return -1;
    const struct target_tls *tls = &order->access.tls;
    if (tls->on && io_real_dial_tls(io, tls->ca_file, tls->trusts_loopback, err) != 0) {
        io_real_close(io);
        return -1;
    }
    if (tls->on) order->plan.dials_at_once = HANDSHAKES_AT_ONCE;
    if (!values[SEED].given) order->plan.seed = randombytes_random();

    struct load *load = load_open(io, &order->plan, stderr);
    io_real_on_signal(io, SIGINT, on_signal, load);
    io_real_on_signal(io, SIGTERM, on_signal, load);
    int status = io_real_run(io) == 0 ? report(load, values, err) : err_set(err, ERR_IO, "the run broke off");
    if (status == 0) status = load_verdict(load, err);
    load_free(load);
    io_real_close(io);
    return status;
}

static enum exit_status run(const struct option_value *values, struct err *err) {
    struct order order = {0};
    if (read_order(values, &order, err) != 0) return STATUS_USAGE;
    int status = carry_out(&order, values, err);
    sodium_memzero(order.access.password, sizeof order.access.password);
    return status == 0 ? STATUS_OK : STATUS_FAILED;
}

const struct subcommand subcommand_load = {
    .name = "load",
    .summary = "Measures throughput and latency, of Redoubt or of any Redis-protocol server.",
    .usage = "--workload NAME [--nodes HOST:PORT,...] [--seconds S] [--clients N] [OPTIONS]",
    .details =
        "It overwrites keys that begin with --prefix, and leaves them behind. It carries on through a\n"
        "failover, and Ctrl-C ends it early with a report. bank and hot check the store's numbers\n"
        "against its replies, and fail if they are off. With --rate, latency counts from the moment at\n"
        "which an operation should have been sent.",
    .example = "redoubt load --workload bank --nodes 127.0.0.1:6379,127.0.0.1:6380 --html bank.html",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
