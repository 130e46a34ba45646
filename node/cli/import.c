/* import.c: `redoubt import`. */
#include "base/check.h"
#include "node/cli/copier.h"
#include "node/cli/line.h"
#include "node/cli/patience.h"
#include "node/cli/progress.h"
#include "node/cli/redis_url.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>

#define ANSWER_TIMEOUT_MS 60000
#define KEYS_PER_SCAN 1000
#define QUOTED_NAME_BYTES 200

enum {
    FROM = TARGET_OPTION_COUNT,
    FROM_TLS_CA,
};

static const struct option_row options[] = {
    TARGET_OPTIONS,
    [FROM] = {"from", OPTION_TEXT, "URL", "redis[s]://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]",
              .required = true},
    [FROM_TLS_CA] = {"from-tls-ca", OPTION_TEXT, "FILE",
                     .help = "the authorities to trust for a rediss:// source"},
};

struct importer {
    struct copier copier;
    uint32_t wanted_db, db;
    bool has_keys[LIMIT_DATABASES];
    uint64_t expected, copied, omissions;
    struct progress progress;
};

static void show_progress(void *ctx) {
    struct importer *importer = ctx;
    progress_show(&importer->progress, "Importing: %" PRIu64 " of about %" PRIu64 " keys, %.1f MB",
                  importer->copied, importer->expected, megabytes(importer->copier.bytes));
}

__attribute__((format(printf, 2, 3))) static void tell_omission(struct importer *importer, const char *format,
                                                                ...) {
    progress_clear(&importer->progress);
    importer->omissions++;
    fputs("Not copied: ", stderr);
    va_list args;
    va_start(args, format);
    vfprintf(stderr, format, args);
    va_end(args);
    fputs(".\n", stderr);
}

/* As redis-cli would take it. Borrowed from `out`. */
static const char *quoted(struct slice name, struct buf *out) {
    out->len = 0;
    buf_printf(out, "\"");
    for (size_t i = 0; i < min_u64(name.len, QUOTED_NAME_BYTES); i++) {
        unsigned char c = (unsigned char)name.data[i];
        buf_printf(out, c == '"' || c == '\\' ? "\\%c" : isprint(c) ? "%c" : "\\x%02x", c);
    }
    buf_printf(out, name.len > QUOTED_NAME_BYTES ? "\"..." : "\"");
    return out->data;
}

static uint64_t number_after(const char *line, const char *label) {
    const char *found = strstr(line, label);
    return found != NULL ? strtoull(found + strlen(label), NULL, 10) : 0;
}

static void take_info_line(struct importer *importer, const char *line) {
    if (strncmp(line, "cluster_enabled:1", strlen("cluster_enabled:1")) == 0)
        fputs("Note: the source is one node of a Redis Cluster. Import each of its masters.\n", stderr);
    if (strncmp(line, "master_link_status:down", strlen("master_link_status:down")) == 0)
        fputs("Note: the source is a replica that has lost its master, and may be behind it.\n", stderr);
    if (strncmp(line, "db", 2) != 0 || !isdigit((unsigned char)line[2])) return;
    uint64_t db = number_after(line, "db"), keys = number_after(line, "keys=");
    if (importer->wanted_db != EVERY_DATABASE && db != importer->wanted_db) return;
    if (db >= LIMIT_DATABASES) {
        tell_omission(importer,
                      "database %" PRIu64 " with its %" PRIu64 " key%s: Redoubt has databases 0 to %d", db,
                      keys, keys == 1 ? "" : "s", LIMIT_DATABASES - 1);
        return;
    }
    importer->has_keys[db] = true;
    importer->expected += keys;
    if (number_after(line, "subexpiry=") > 0)
        tell_omission(
            importer,
            "the expiry times of single hash fields in database %" PRIu64 ". Those fields will last", db);
}

static bool says(struct slice info, const char *text) {
    return memmem(info.data, info.len, text, strlen(text)) != NULL;
}

/* A store imported into itself would delete its large keys before it had read them. The others may list no
 * keys, which would pass for success. */
static int check_source(struct slice info, struct err *err) {
    const char *why = NULL;
    if (says(info, "\nmaster_link_status:down") && !says(info, "\ndb"))
        why = "it is a replica that has not yet got its master's data. Name the master";
    if (says(info, "\nloading:1")) why = "it is still loading its data. Try again when it has finished";
    if (says(info, "_mode:sentinel"))
        why = "it is a Sentinel, which has no keys. Name the master that it watches";
    if (says(info, "\nredoubt_version:"))
        why = "it is a Redoubt node. Copy a store with \"redoubt backup\" and \"redoubt restore\"";
    return why == NULL ? 0 : err_set(err, ERR_INVALID, "%s", why);
}

static int read_info(struct importer *importer, struct err *err) {
    struct reply reply;
    query_sendf(importer->copier.source, "INFO");
    if (query_expect(importer->copier.source, REPLY_STRING, &reply, err) != 0) return -1;
    if (check_source(reply.text, err) != 0) return -1;
    struct buf text = {0};
    buf_printf(&text, "%.*s", (int)reply.text.len, reply.text.data);
    for (char *rest = text.data; rest != NULL;) take_info_line(importer, strsep(&rest, "\n"));
    buf_free(&text);
    return 0;
}

static int tell_functions(struct importer *importer, struct err *err) {
    struct reply list, library, name;
    query_sendf(importer->copier.source, "FUNCTION LIST");
    if (query_receive(importer->copier.source, &list, err) != 0) return -1;
    struct buf text = {0};
    while (list.type == REPLY_ARRAY && reply_read(&list.text, &library) == REPLY_READ) {
        /* The first field is the name. */
        for (int i = 0; i < 2; i++) {
            if (library.type != REPLY_ARRAY || reply_read(&library.text, &name) != REPLY_READ)
                name.text = SLICE("?");
        }
        tell_omission(importer, "the function library %s: Redoubt has scripts, but no functions",
                      quoted(name.text, &text));
    }
    buf_free(&text);
    return 0;
}

static int meet_source(struct importer *importer, const struct target *source, struct err *err) {
    struct copier *copier = &importer->copier;
    if (query_open(source, ANSWER_TIMEOUT_MS, &copier->source, err) != 0 || read_info(importer, err) != 0 ||
        tell_functions(importer, err) != 0) {
        return -1;
    }
    struct reply reply;
    query_sendf(copier->source, "PEXPIRETIME any-key");
    if (query_receive(copier->source, &reply, err) != 0) return -1;
    copier->absolute_expiry = reply.type == REPLY_INTEGER;
    return 0;
}

/* This also keeps a Redis from being written to by mistake. */
static int meet_store(struct importer *importer, const struct target *store, struct err *err) {
    json_t *status = NULL;
    if (query_open(store, ANSWER_TIMEOUT_MS, &importer->copier.store, err) != 0 ||
        query_ask_status(importer->copier.store, &status, err) != 0) {
        return -1;
    }
    bool restoring = json_is_true(json_object_get(status, "restoring"));
    json_decref(status);
    return restoring ? err_set(err, ERR_INVALID, "a restore into it is unfinished") : 0;
}

static int copy_keys(struct importer *importer, struct copied_key *keys, size_t count, struct err *err) {
    struct patience patience = {0};
    while (copier_copy(&importer->copier, keys, count, err) != 0) {
        if (err->code != ERR_NOT_FOUND) return -1;
        progress_show(&importer->progress, "Waiting for %.70s", err->text);
        if (!patience_wait(&patience, importer->copier.failed_ms)) return -1;
    }
    struct buf name = {0};
    for (size_t i = 0; i < count; i++) {
        importer->copied += keys[i].copied;
        if (keys[i].why[0] != '\0')
            tell_omission(importer, "key %s in database %u: %s", quoted(keys[i].name, &name), importer->db,
                          keys[i].why);
    }
    buf_free(&name);
    show_progress(importer);
    return 0;
}

static int copy_next_keys(struct importer *importer, struct buf *cursor, struct err *err) {
    struct query *source = importer->copier.source;
    struct reply reply, next, names, name;
    query_sendf(source, "SCAN %s COUNT %d", cursor->data, KEYS_PER_SCAN);
    if (query_expect(source, REPLY_ARRAY, &reply, err) != 0) return err_wrap(err, "the source");
    if (reply_read(&reply.text, &next) != REPLY_READ || reply_read(&reply.text, &names) != REPLY_READ ||
        names.type != REPLY_ARRAY) {
        return err_set(err, ERR_INVALID, "the source: its answer to SCAN is malformed");
    }
    cursor->len = 0;
    buf_printf(cursor, "%.*s", (int)min_u64(next.text.len, 40), next.text.data);
    struct buf kept = {0};
    buf_add_slice(&kept, names.text);
    VEC(struct copied_key) keys = {0};
    for (struct slice rest = buf_slice(&kept); reply_read(&rest, &name) == REPLY_READ;)
        VEC_PUSH(&keys)->name = name.text;
    int status = copy_keys(importer, keys.items, keys.count, err);
    free(keys.items);
    buf_free(&kept);
    return status;
}

static int select_on(struct query *query, uint32_t db, const char *who, struct err *err) {
    query_sendf(query, "SELECT %u", db);
    return query_expect(query, REPLY_STATUS, &(struct reply){0}, err) == 0 ? 0 : err_wrap(err, "%s", who);
}

static int copy_database(struct importer *importer, struct err *err) {
    if (importer->db > 0 && (select_on(importer->copier.source, importer->db, "the source", err) != 0 ||
                             select_on(importer->copier.store, importer->db, "the store", err) != 0)) {
        return -1;
    }
    struct buf cursor = {0};
    buf_printf(&cursor, "0");
    int status;
    do status = copy_next_keys(importer, &cursor, err);
    while (status == 0 && strcmp(cursor.data, "0") != 0);
    buf_free(&cursor);
    return status;
}

static int import(struct importer *importer, const struct target *source, const struct target *store,
                  struct err *err) {
    if (meet_store(importer, store, err) != 0) return err_wrap(err, "the store at %s", store->address);
    if (meet_source(importer, source, err) != 0) return err_wrap(err, "the source at %s", source->address);
    show_progress(importer);
    for (importer->db = 0; importer->db < LIMIT_DATABASES; importer->db++) {
        if (importer->has_keys[importer->db] && copy_database(importer, err) != 0)
            return err_wrap(err, "stopped after %" PRIu64 " keys, and can be run again", importer->copied);
    }
    progress_clear(&importer->progress);
    printf("Imported %" PRIu64 " keys (%.1f MB) in %.1f s.\n"
           "This is not a snapshot: if the source took writes meanwhile, keys that they touched may be "
           "missing, older\n"
           "or inconsistent. For an exact copy, stop its writers and import into an empty store.\n",
           importer->copied, megabytes(importer->copier.bytes), progress_seconds(&importer->progress));
    if (importer->omissions == 0) return 0;
    return err_set(err, ERR_INVALID, "%" PRIu64 " %s not copied, as named above. All else was",
                   importer->omissions, importer->omissions == 1 ? "thing was" : "things were");
}

static enum exit_status run(const struct option_value *values, struct err *err) {
    struct importer importer = {.copier = {.on_progress = show_progress, .ctx = &importer}};
    struct target source, store;
    if (redis_url_read(values[FROM].text, &source, &importer.wanted_db, err) != 0) {
        err_prefix(err, "%s", values[FROM].source);
        return STATUS_USAGE;
    }
    source.tls.ca_file = values[FROM_TLS_CA].text;
    if (source.tls.ca_file != NULL && !source.tls.on)
        return usage_error(err, "%s needs a URL that starts with rediss://", values[FROM_TLS_CA].source);
    if (target_check_tls(&source.tls, err) != 0) return STATUS_FAILED;
    enum exit_status read = target_read(values, &store, err);
    if (read != STATUS_OK) return read;
    int status = import(&importer, &source, &store, err);
    progress_clear(&importer.progress);
    query_close(importer.copier.source);
    query_close(importer.copier.store);
    return status == 0 ? STATUS_OK : STATUS_FAILED;
}

const struct subcommand subcommand_import = {
    .name = "import",
    .summary = "Copies a running Redis's keys, with their expiry times.",
    .usage = "--from URL " TARGET_USAGE,
    .details =
        "It only reads the source. Each key replaces any of its name in the store, so it can be run again.\n"
        "It names what it cannot copy, and then fails. REDOUBT_FROM keeps a password out of the process "
        "list.",
    .example = "redoubt import --from redis://127.0.0.1:6380",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
