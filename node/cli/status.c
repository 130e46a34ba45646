/* status.c: `redoubt status`. */
#include "base/check.h"
#include "node/cli/line.h"
#include "node/cli/query.h"

#define ANSWER_TIMEOUT_MS 3000
#define ASK_AGAIN_MS 100

enum {
    JSON = TARGET_OPTION_COUNT,
    WAIT
};

static const struct option_row options[] = {
    TARGET_OPTIONS,
    [JSON] = {"json", OPTION_FLAG, .help = "print one JSON object, which lists every segment"},
    [WAIT] = {"wait", OPTION_NUMBER, "SECONDS", "wait this long for health, and fail without it",
              .max = 86400},
};

static const char *text_of(const json_t *object, const char *field) {
    const char *text = json_string_value(json_object_get(object, field));
    return text != NULL ? text : "none";
}

static bool holds(const json_t *value, const char *text) {
    for (size_t i = 0; i < json_array_size(value); i++)
        if (holds(json_array_get(value, i), text)) return true;
    return json_is_string(value) && strcmp(json_string_value(value), text) == 0;
}

/* The segments whose `field` is `text`, or lists it. */
static size_t count_segments(const json_t *segments, const char *field, const char *text) {
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(segments); i++)
        count += holds(json_object_get(json_array_get(segments, i), field), text);
    return count;
}

static void print_nodes(const json_t *nodes, const json_t *segments) {
    size_t width = strlen("NODE");
    for (size_t i = 0; i < json_array_size(nodes); i++)
        width = max_u64(width, strlen(text_of(json_array_get(nodes, i), "name")));
    printf("\n%-*s  STATE  SEGMENTS OWNED  COPIES ON DISK\n", (int)width, "NODE");
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        const json_t *node = json_array_get(nodes, i);
        const char *name = text_of(node, "name");
        printf("%-*s  %-5s  %14zu  %14zu", (int)width, name, text_of(node, "state"),
               count_segments(segments, "owner", name), count_segments(segments, "replicas", name));
        const char *activity = json_string_value(json_object_get(node, "activity"));
        if (activity != NULL) printf("  (%s)", activity);
        putchar('\n');
    }
}

static void print_voters(const json_t *nodes) {
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        const json_t *node = json_array_get(nodes, i);
        if (json_is_true(json_object_get(node, "voter")))
            printf("%s%s", count++ == 0 ? "Voters:    " : ", ", text_of(node, "name"));
    }
    if (count > 0) putchar('\n');
}

static void print_memory(const json_t *nodes, const json_t *segments) {
    size_t printed = 0;
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        const json_t *node = json_array_get(nodes, i), *memory = json_object_get(node, "memory");
        if (memory == NULL) continue;
        size_t unloaded = 0;
        for (size_t k = 0; k < json_array_size(segments); k++) {
            const json_t *segment = json_array_get(segments, k);
            unloaded += json_is_true(json_object_get(segment, "unloaded")) &&
                        holds(json_object_get(segment, "owner"), text_of(node, "name"));
        }
        printf("%-11s%s has %.1f of %.0f MiB in use, and %zu segment%s unloaded\n",
               printed++ == 0 ? "Memory:" : "", text_of(node, "name"),
               json_number_value(json_object_get(memory, "used")) / MIB,
               json_number_value(json_object_get(memory, "limit")) / MIB, unloaded, unloaded == 1 ? "" : "s");
    }
}

static void print_summary(const json_t *status) {
    const json_t *nodes = json_object_get(status, "nodes"), *segments = json_object_get(status, "segments");
    printf("Health:    %s\n", query_says_healthy(status) ? "healthy" : "NOT healthy");
    query_print_problems(status);
    printf("Leader:    %s\n", text_of(status, "leader"));
    print_voters(nodes);
    printf("Segments:  %zu ready, %zu recovering, %zu cold\n", count_segments(segments, "state", "ready"),
           count_segments(segments, "state", "recovering"), count_segments(segments, "state", "cold"));
    print_memory(nodes, segments);
    json_int_t copies = json_integer_value(json_object_get(json_object_get(status, "moves"), "copies"));
    json_int_t owners = json_integer_value(json_object_get(json_object_get(status, "moves"), "owners"));
    if (copies + owners > 0)
        printf("Moves:     %lld copies and %lld changes of owner to go\n", copies, owners);
    if (json_array_size(nodes) > 0) print_nodes(nodes, segments);
}

/* Asks until the answer is healthy or the time is up, and at least once. NULL if the last try failed. */
static json_t *ask(const struct target *target, uint32_t wait_seconds, struct err *err) {
    uint64_t deadline_ms = line_now_ms() + (uint64_t)wait_seconds * 1000;
    for (;;) {
        json_t *status = NULL;
        bool healthy =
            query_status(target, ANSWER_TIMEOUT_MS, &status, err) == 0 && query_says_healthy(status);
        if (healthy || line_now_ms() >= deadline_ms) return status;
        json_decref(status);
        line_pause(ASK_AGAIN_MS);
    }
}

static enum exit_status run(const struct option_value *values, struct err *err) {
    struct target target;
    enum exit_status read = target_read(values, &target, err);
    if (read != STATUS_OK) return read;
    json_t *status = ask(&target, values[WAIT].number, err);
    if (status == NULL) return STATUS_FAILED;
    if (values[JSON].given) {
        json_dumpf(status, stdout, 0);
        putchar('\n');
    } else {
        print_summary(status);
    }
    bool healthy = query_says_healthy(status);
    json_decref(status);
    if (healthy || !values[WAIT].given) return STATUS_OK;
    err_fill(err, ERR_IO, "the cluster is not healthy after %u s", values[WAIT].number);
    return STATUS_FAILED;
}

const struct subcommand subcommand_status = {
    .name = "status",
    .summary = "Shows a running cluster's nodes, segments and health.",
    .usage = TARGET_USAGE " [--json] [--wait SECONDS]",
    .details =
        "It fails if the node does not answer within 3 s. Poor health is a failure only with --wait, so\n"
        "\"--wait 0\" makes a health check.",
    .example = "redoubt status --port 6380",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
