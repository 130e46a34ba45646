/* The commands on hashes. Those that count log the result, so replay does no arithmetic. */
#include "node/commands/fields_common.h"
#include "node/commands/number_text.h"

#include <math.h>

/* Puts the names and contents that `words` has in turn. */
static void put_words(struct step *step, const struct value *hash, size_t count, const struct slice *words) {
    struct buf encoded = {0};
    for (size_t i = 0; i < count; i++) packed_add(&encoded, words[i]);
    step_put_fields(step, hash, buf_slice(&encoded));
    buf_free(&encoded);
}

static bool get_with_room(struct step *step, struct value *hash) {
    return step_get_fields(step, VALUE_HASH, hash) && step_has_room(step, hash, 2);
}

static bool get_for_pairs(struct step *step, const char *command_name, struct value *hash) {
    if (step->argc % 2 == 0) return get_with_room(step, hash);
    reply_wrong_arity(step->result, command_name);
    return false;
}

static void run_hset(struct step *step) {
    struct value hash;
    if (!get_for_pairs(step, "hset", &hash)) return;
    size_t before = fields_count(&hash);
    put_words(step, &hash, step->argc - 2, step->argv + 2);
    step_get(step, &hash);
    reply_integer(step->result, (int64_t)(fields_count(&hash) - before));
}

static void run_hmset(struct step *step) {
    struct value hash;
    if (!get_for_pairs(step, "hmset", &hash)) return;
    put_words(step, &hash, step->argc - 2, step->argv + 2);
    reply_ok(step->result);
}

static void run_hsetnx(struct step *step) {
    struct value hash;
    if (!step_get_fields(step, VALUE_HASH, &hash)) return;
    if (fields_find(&hash, step->argv[2], NULL)) {
        reply_integer(step->result, 0);
    } else if (step_has_room(step, &hash, 2)) {
        put_words(step, &hash, 2, step->argv + 2);
        reply_integer(step->result, 1);
    }
}

static void run_hincrby(struct step *step) {
    int64_t amount = 0;
    int64_t number = 0;
    struct value hash;
    struct slice old;
    if (!step_integer_arg(step, step->argv[3], &amount) || !get_with_room(step, &hash)) return;
    if (fields_find(&hash, step->argv[2], &old) && !arg_int64(old, &number)) {
        reply_error(step->result, "ERR hash value is not an integer");
    } else if (__builtin_add_overflow(number, amount, &number)) {
        reply_error(step->result, "ERR increment or decrement would overflow");
    } else {
        char text[INTEGER_BYTES];
        put_words(step, &hash, 2, (struct slice[]){step->argv[2], format_integer(number, text)});
        reply_integer(step->result, number);
    }
}

static void add_float(struct step *step, const struct value *hash, long double amount) {
    long double number = 0;
    struct slice old;
    if (fields_find(hash, step->argv[2], &old) && !parse_float(old, &number)) {
        reply_error(step->result, "ERR hash value is not a float");
    } else if (!isfinite(number + amount)) {
        reply_error(step->result, "ERR increment would produce NaN or Infinity");
    } else {
        char text[FLOAT_BYTES];
        struct slice sum = format_float(number + amount, text);
        /* A short amount can make a long sum. */
        if (value_weight(hash) + items_weight(1, step->argv[2].len + sum.len) > LIMIT_COLLECTION_BYTES) {
            reply_error(step->result, ERROR_COLLECTION_FULL);
            return;
        }
        put_words(step, hash, 2, (struct slice[]){step->argv[2], sum});
        reply_bulk(step->result, sum);
    }
}

static void run_hincrbyfloat(struct step *step) {
    long double amount = 0;
    struct value hash;
    if (!parse_float(step->argv[3], &amount)) {
        reply_error(step->result, "ERR value is not a valid float");
    } else if (!isfinite(amount)) {
        reply_error(step->result, "ERR value is NaN or Infinity");
    } else if (step_get_fields(step, VALUE_HASH, &hash)) {
        add_float(step, &hash, amount);
    }
}

static void reply_content(struct step *step, const struct value *hash, struct slice name) {
    struct slice content;
    if (fields_find(hash, name, &content)) {
        reply_bulk(step->result, content);
    } else {
        reply_null(step->result, step->resp3);
    }
}

static void run_hget(struct step *step) {
    struct value hash;
    if (step_get_fields(step, VALUE_HASH, &hash)) reply_content(step, &hash, step->argv[2]);
}

static void run_hmget(struct step *step) {
    struct value hash;
    if (!step_get_fields(step, VALUE_HASH, &hash)) return;
    reply_array(step->result, step->argc - 2);
    for (size_t i = 2; i < step->argc && !step_result_full(step); i++)
        reply_content(step, &hash, step->argv[i]);
}

static void run_hstrlen(struct step *step) {
    struct value hash;
    struct slice content = {0};
    if (!step_get_fields(step, VALUE_HASH, &hash)) return;
    fields_find(&hash, step->argv[2], &content);
    reply_integer(step->result, (int64_t)content.len);
}

enum parts {
    NAMES = 1,
    CONTENTS = 2,
    BOTH = NAMES | CONTENTS,
};

static void list_fields(struct step *step, enum parts parts) {
    struct value hash;
    if (!step_get_fields(step, VALUE_HASH, &hash)) return;
    if (parts == BOTH) {
        reply_map(step->result, step->resp3, fields_count(&hash));
    } else {
        reply_array(step->result, fields_count(&hash));
    }
    struct fields_walk walk = fields_walk(&hash);
    for (struct field field; !step_result_full(step) && fields_next(&walk, &field);) {
        if ((parts & NAMES) != 0) reply_bulk(step->result, field.name);
        if ((parts & CONTENTS) != 0) reply_bulk(step->result, field.content);
    }
}

static void run_hgetall(struct step *step) {
    list_fields(step, BOTH);
}

static void run_hkeys(struct step *step) {
    list_fields(step, NAMES);
}

static void run_hvals(struct step *step) {
    list_fields(step, CONTENTS);
}

static void run_hdel(struct step *step) {
    run_fields_remove(step, VALUE_HASH);
}

static void run_hexists(struct step *step) {
    run_fields_exists(step, VALUE_HASH);
}

static void run_hlen(struct step *step) {
    run_fields_count(step, VALUE_HASH);
}

static void run_hrandfield(struct step *step) {
    run_fields_pick(step, VALUE_HASH);
}

static void run_hscan(struct step *step) {
    run_fields_scan(step, VALUE_HASH);
}

// clang-format off
static const struct command rows[] = {
    {"hdel", -3, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_HASH, .step = run_hdel,
     .arguments = "key field [field ...]", .summary = "Removes fields, and gives how many were there."},
    {"hexists", 3, FAST_READ, KEYS_FIRST, GROUP_HASH, .step = run_hexists,
     .arguments = "key field", .summary = "Tells whether a hash has a field."},
    {"hget", 3, FAST_READ, KEYS_FIRST, GROUP_HASH, .step = run_hget,
     .arguments = "key field", .summary = "Gives a field's value, or null."},
    {"hgetall", 2, COMMAND_READONLY, KEYS_FIRST, GROUP_HASH, .step = run_hgetall,
     .arguments = "key", .summary = "Gives all fields of a hash with their values."},
    {"hincrby", 4, FAST_GROWTH, KEYS_FIRST, GROUP_HASH, .step = run_hincrby,
     .arguments = "key field amount", .summary = "Adds to a field's 64-bit integer, which starts at 0."},
    {"hincrbyfloat", 4, FAST_GROWTH, KEYS_FIRST, GROUP_HASH, .step = run_hincrbyfloat,
     .arguments = "key field amount",
     .summary = "Adds to a field's floating-point number, which starts at 0."},
    {"hkeys", 2, COMMAND_READONLY, KEYS_FIRST, GROUP_HASH, .step = run_hkeys,
     .arguments = "key", .summary = "Gives the names of a hash's fields."},
    {"hlen", 2, FAST_READ, KEYS_FIRST, GROUP_HASH, .step = run_hlen,
     .arguments = "key", .summary = "Gives the number of fields in a hash."},
    {"hmget", -3, FAST_READ, KEYS_FIRST, GROUP_HASH, .step = run_hmget,
     .arguments = "key field [field ...]", .summary = "Gives the value of each field, or null."},
    {"hmset", -4, FAST_GROWTH, KEYS_FIRST, GROUP_HASH, .step = run_hmset,
     .arguments = "key field value [field value ...]", .summary = "An older form of HSET, which gives OK."},
    {"hrandfield", -2, COMMAND_READONLY, KEYS_FIRST, GROUP_HASH, .step = run_hrandfield,
     .arguments = "key [count [WITHVALUES]]",
     .summary = "Gives random fields. With a negative count they may repeat.",
     .differences = PICK_DIFFERENCES},
    {"hscan", -3, COMMAND_READONLY, KEYS_FIRST, GROUP_HASH, .step = run_hscan,
     .arguments = "key cursor [MATCH pattern] [COUNT count]",
     .summary = "Gives some fields with their values, and the cursor for the next call.",
     .differences = SCAN_DIFFERENCES},
    {"hset", -4, FAST_GROWTH, KEYS_FIRST, GROUP_HASH, .step = run_hset,
     .arguments = "key field value [field value ...]",
     .summary = "Stores fields, and gives how many are new."},
    {"hsetnx", 4, FAST_GROWTH, KEYS_FIRST, GROUP_HASH, .step = run_hsetnx,
     .arguments = "key field value", .summary = "Stores a field unless it exists."},
    {"hstrlen", 3, FAST_READ, KEYS_FIRST, GROUP_HASH, .step = run_hstrlen,
     .arguments = "key field", .summary = "Gives the length of a field's value in bytes."},
    {"hvals", 2, COMMAND_READONLY, KEYS_FIRST, GROUP_HASH, .step = run_hvals,
     .arguments = "key", .summary = "Gives the values of a hash's fields."},
};
// clang-format on

const struct command_family hash_commands = COMMAND_FAMILY(rows);
