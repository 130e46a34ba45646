/* The commands that give a whole value another name or database. The value travels through the front. */
#include "node/commands/values.h"

#include "base/limits.h"

#define ERROR_SAME_KEY "ERR source and destination objects are the same"
#define ERROR_NO_KEY "ERR no such key"

/* No heavier value could be logged, and its destination takes any that is this light. */
_Static_assert(LIMIT_TRANSACTION_BYTES / MIB == 256 && LIMIT_TRANSACTION_BYTES < LIMIT_COLLECTION_BYTES,
               "ERROR_TOO_HEAVY states the limit");
#define ERROR_TOO_HEAVY "ERR too large: a value that is renamed, moved or copied may weigh 256 MiB at most"

struct transfer {
    struct slice destination;
    uint8_t db;
    bool replaces, keeps_source;
};

/* The steps of the first round. The second is there only if an existing destination stops the transfer. */
enum {
    SOURCE_VALUE,
    DESTINATION_EXISTS,
};

/* A transfer's memo: whether the value went to its destination. */
enum {
    MEMO_STORED,
};

static void run_export(struct step *step) {
    struct value value;
    if (step_get(step, &value) && value_weight(&value) > LIMIT_TRANSACTION_BYTES) {
        reply_error(step->result, ERROR_TOO_HEAVY);
    } else {
        step_fetch_value(step);
    }
}

static void look(struct call *call, const struct transfer *transfer) {
    call_key_step(call, transfer->keeps_source ? STEP_READ : STEP_WRITE, 2,
                  (struct slice[]){SLICE("value.export"), call->argv[1]});
    if (transfer->replaces) return;
    uint8_t source_db = call->db;
    call->db = transfer->db;
    call_key_step(call, STEP_WRITE, 2, (struct slice[]){SLICE("exists"), transfer->destination});
    call->db = source_db;
}

static void store(struct call *call, const struct transfer *transfer) {
    struct value value;
    if (!value_of_result(call_result(call, SOURCE_VALUE), &value)) return;
    if (!transfer->replaces && reply_read_integer(call_result(call, DESTINATION_EXISTS)) > 0) return;
    uint8_t source_db = call->db;
    call->db = transfer->db;
    call_store_value(call, transfer->destination, &value);
    call->db = source_db;
    call->memo[MEMO_STORED] = true;
    if (transfer->keeps_source) return;
    call_key_step(call, STEP_WRITE, 2, (struct slice[]){SLICE("del"), call->argv[1]});
}

static bool plan_transfer(struct call *call, const struct transfer *transfer) {
    (call->round == 0 ? look : store)(call, transfer);
    return call->round > 0;
}

static void reply_whether_stored(const struct call *call, struct buf *out) {
    if (!reply_first_error(call, out)) reply_integer(out, (int64_t)call->memo[MEMO_STORED]);
}

static bool plan_renaming(struct call *call, bool replaces) {
    bool same = slice_equal(call->argv[1], call->argv[2]);
    if (same && call->round == 0) {
        call_key_step(call, STEP_READ, 2, (struct slice[]){SLICE("exists"), call->argv[1]});
        return false;
    }
    if (call->round == 1) {
        struct slice source = call_result(call, SOURCE_VALUE);
        if (same ? reply_read_integer(source) == 0 : source.len == 0) return call_fail(call, ERROR_NO_KEY);
    }
    return same || plan_transfer(call, &(struct transfer){call->argv[2], call->db, .replaces = replaces});
}

static bool plan_rename(struct call *call) {
    return plan_renaming(call, true);
}

static bool plan_renamenx(struct call *call) {
    return plan_renaming(call, false);
}

/* Returns the error, or NULL. */
static const char *parse_db(struct slice arg, uint8_t *db) {
    int64_t number = 0;
    if (!arg_int64(arg, &number)) return ERROR_NOT_INTEGER;
    if (number < INT32_MIN || number > INT32_MAX) {
        return "ERR value is out of range, value must between -2147483648 and 2147483647";
    }
    if (number < 0 || number >= LIMIT_DATABASES) return "ERR DB index is out of range";
    *db = (uint8_t)number;
    return NULL;
}

static bool plan_move(struct call *call) {
    struct transfer transfer = {.destination = call->argv[1]};
    const char *error = parse_db(call->argv[2], &transfer.db);
    if (error == NULL && transfer.db == call->db) error = ERROR_SAME_KEY;
    return error != NULL ? call_fail(call, error) : plan_transfer(call, &transfer);
}

static bool plan_copy(struct call *call) {
    struct transfer transfer = {call->argv[2], call->db, .keeps_source = true};
    for (size_t at = 3; at < call->argc; at++) {
        if (arg_is(call->argv[at], "replace")) {
            transfer.replaces = true;
            continue;
        }
        bool names_db = arg_is(call->argv[at], "db") && at + 1 < call->argc;
        const char *error = names_db ? parse_db(call->argv[++at], &transfer.db) : ERROR_SYNTAX;
        if (error != NULL) return call_fail(call, error);
    }
    if (transfer.db == call->db && slice_equal(call->argv[1], call->argv[2])) {
        return call_fail(call, ERROR_SAME_KEY);
    }
    return plan_transfer(call, &transfer);
}

#define COPIES_VALUE "It copies and logs the whole value, which may weigh 256 MiB at most."

// clang-format off
static const struct command rows[] = {
    {"copy", -3, COMMAND_WRITE | COMMAND_GROWS, KEYS_TWO, GROUP_GENERIC,
     .plan = plan_copy, .reply = reply_whether_stored,
     .arguments = "source destination [DB index] [REPLACE]",
     .summary = "Copies a key's value and deadline to another key.",
     .differences = "The value may weigh 256 MiB at most."},
    {"move", 3, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_GENERIC,
     .plan = plan_move, .reply = reply_whether_stored,
     .arguments = "key index", .summary = "Moves a key to another database, unless that has one of its name.",
     .differences = COPIES_VALUE},
    {"rename", 3, COMMAND_WRITE, KEYS_TWO, GROUP_GENERIC, .plan = plan_rename, .reply = reply_ok_after_steps,
     .arguments = "key new-name", .summary = "Renames a key, replacing any key of the new name.",
     .differences = COPIES_VALUE},
    {"renamenx", 3, COMMAND_WRITE | COMMAND_FAST, KEYS_TWO, GROUP_GENERIC,
     .plan = plan_renamenx, .reply = reply_whether_stored,
     .arguments = "key new-name", .summary = "Renames a key, unless the new name is taken.",
     .differences = COPIES_VALUE},
    {"value.export", 2, COMMAND_OPERATION, KEYS_FIRST, GROUP_GENERIC, .step = run_export},
};
// clang-format on

const struct command_family rename_commands = COMMAND_FAMILY(rows);
