#include "node/commands/table.h"

#include "node/clients.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

#include <endian.h>

/* Searched in this order, so the busiest come first. */
static const struct command_family *const families[] = {
    // clang-format off
    &string_commands,
    &counter_commands,
    &multikey_commands,
    &key_commands,
    &transaction_commands,
    &hash_commands,
    &set_commands,
    &expiry_commands,
    &connection_commands,
    &script_commands,
    &list_commands,
    &blocking_commands,
    &zset_add_commands,
    &zset_member_commands,
    &zset_range_commands,
    &zset_pop_commands,
    &stream_write_commands,
    &stream_read_commands,
    &xread_commands,
    &pubsub_commands,
    &list_move_commands,
    &list_search_commands,
    &rename_commands,
    &randomkey_commands,
    &set_algebra_commands,
    &zset_sample_commands,
    &zset_algebra_commands,
    &zset_input_operations,
    &bit_commands,
    &bitfield_commands,
    &value_operations,
    &scan_commands,
    &flush_commands,
    &lcs_commands,
    &client_commands,
    &introspection_commands,
    &info_commands,
    &config_commands,
    &slowlog_commands,
    &standalone_commands,
    &redoubt_commands,
    // clang-format on
};

/* In lower case and padded with zeroes, like a row's. */
struct name {
    char text[COMMAND_NAME_BYTES];
    size_t len;
};

static bool name_append(struct name *name, struct slice part) {
    if (part.len >= COMMAND_NAME_BYTES - name->len) return false;
    for (size_t i = 0; i < part.len; i++) {
        if (part.data[i] == '\0') return false;
        name->text[name->len++] = ascii_lower(part.data[i]);
    }
    return true;
}

/* Orders like strcmp(), eight characters at a time. */
static inline int compare_names(const char *a, const char *b) {
    for (size_t at = 0; at < COMMAND_NAME_BYTES; at += sizeof(uint64_t)) {
        uint64_t left;
        uint64_t right;
        memcpy(&left, a + at, sizeof left);
        memcpy(&right, b + at, sizeof right);
        if (left != right) return be64toh(left) < be64toh(right) ? -1 : 1;
    }
    return 0;
}

static const struct command *search_family(const struct command_family *family, const char *name) {
    size_t low = 0;
    size_t high = family->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        int order = compare_names(name, family->rows[middle].name);
        if (order == 0) return &family->rows[middle];
        if (order < 0) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return NULL;
}

static const struct command *find_row(struct slice text) {
    struct name name = {0};
    if (!name_append(&name, text)) return NULL;
    for (size_t i = 0; i < COUNT_OF(families); i++) {
        const struct command *row = search_family(families[i], name.text);
        if (row != NULL) return row;
    }
    return NULL;
}

const struct command *command_find(struct slice name) {
    const struct command *row = find_row(name);
    return row != NULL && (row->flags & COMMAND_OPERATION) == 0 ? row : NULL;
}

const struct command *command_find_sub(const struct command *parent, struct slice name) {
    struct name full = {0};
    bool fits = name_append(&full, slice_of(parent->name)) && name_append(&full, SLICE("|")) &&
                name_append(&full, name);
    return fits && parent->subcommands != NULL ? search_family(parent->subcommands, full.text) : NULL;
}

const struct command *command_next(const struct command *previous) {
    const struct command *next = NULL;
    for (size_t i = 0; i < COUNT_OF(families); i++) {
        for (size_t j = 0; j < families[i]->count; j++) {
            const struct command *row = &families[i]->rows[j];
            if ((row->flags & COMMAND_OPERATION) != 0) continue;
            if (previous != NULL && compare_names(row->name, previous->name) <= 0) continue;
            if (next == NULL || compare_names(row->name, next->name) < 0) next = row;
            break;
        }
    }
    return next;
}

const struct command *command_misplaced(void) {
    for (size_t i = 0; i < COUNT_OF(families); i++) {
        for (size_t j = 0; j < families[i]->count; j++) {
            const struct command *row = &families[i]->rows[j];
            if (find_row(slice_of(row->name)) != row) return row;
            for (size_t k = 0; row->subcommands != NULL && k < row->subcommands->count; k++) {
                const struct command *sub = &row->subcommands->rows[k];
                if (search_family(row->subcommands, sub->name) != sub) return sub;
            }
        }
    }
    return NULL;
}

const char *command_group_name(enum command_group group) {
    static const char *const names[GROUP_COUNT] = {
        [GROUP_STRING] = "string",
        [GROUP_GENERIC] = "generic",
        [GROUP_TRANSACTIONS] = "transactions",
        [GROUP_PUBSUB] = "pubsub",
        [GROUP_CONNECTION] = "connection",
        [GROUP_SCRIPTING] = "scripting",
        [GROUP_SERVER] = "server",
        [GROUP_BITMAP] = "bitmap",
        [GROUP_LIST] = "list",
        [GROUP_HASH] = "hash",
        [GROUP_SET] = "set",
        [GROUP_ZSET] = "sorted-set",
        [GROUP_STREAM] = "stream",
    };
    return names[group];
}

void commands_run_step(struct step *step) {
    const struct command *row = step->argc > 0 ? find_row(step->argv[0]) : NULL;
    if (row == NULL || row->step == NULL) {
        reply_error(step->result, "ERR the node that owns this key does not know the command: it runs "
                                  "another version of Redoubt");
        return;
    }
    row->step(step);
}
