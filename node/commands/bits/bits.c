/* The commands on single bits of a string, and on ranges of them. */
#include "node/commands/bits/bitmap.h"
#include "node/commands/values.h"

static bool step_offset_arg(struct step *step, struct bit_span *span) {
    span->width = 1;
    if (bitmap_parse_offset(step->argv[2], 1, &span->offset)) return true;
    reply_error(step->result, ERROR_BIT_OFFSET);
    return false;
}

static unsigned bit_at(struct slice bytes, uint64_t offset) {
    return (unsigned)bitmap_read(bytes, (struct bit_span){offset, 1});
}

static void run_getbit(struct step *step) {
    struct bit_span span;
    struct value value;
    bool present = false;
    if (step_offset_arg(step, &span) && step_get_string(step, &value, &present)) {
        reply_integer(step->result, bit_at(value.bytes, span.offset));
    }
}

static void run_setbit(struct step *step) {
    struct bit_span span;
    int64_t bit = 0;
    if (!step_offset_arg(step, &span)) return;
    if (!arg_int64(step->argv[3], &bit) || (bit != 0 && bit != 1)) {
        reply_error(step->result, "ERR bit is not an integer or out of range");
        return;
    }
    if (!step_widen_bitmap(step, bit_span_end_bytes(span))) return;
    struct value value = {0};
    step_get(step, &value);
    reply_integer(step->result, bit_at(value.bytes, span.offset));
    step_write_bits(step, span, (uint64_t)bit);
}

/* As a command gives it: both ends are included, and count back if negative. */
struct range {
    int64_t first, last;
    int64_t unit_bits;
};
#define WHOLE_RANGE ((struct range){0, -1, 8})

/* Bits from `at` up to but without `end`. */
struct bits {
    uint64_t at, end;
};

static uint64_t index_in(int64_t index, int64_t length) {
    if (index >= 0) return (uint64_t)index;
    return index < -length ? 0 : (uint64_t)(length + index);
}

static struct bits bits_of(struct range range, size_t bytes) {
    int64_t length = (int64_t)bytes * 8 / range.unit_bits;
    uint64_t end = min_u64(index_in(range.last, length) + 1, (uint64_t)length);
    uint64_t at = min_u64(index_in(range.first, length), end);
    return (struct bits){at * (uint64_t)range.unit_bits, end * (uint64_t)range.unit_bits};
}

static bool step_unit_arg(struct step *step, struct slice word, struct range *range) {
    range->unit_bits = arg_is(word, "bit") ? 1 : 8;
    if (range->unit_bits == 1 || arg_is(word, "byte")) return true;
    reply_error(step->result, ERROR_SYNTAX);
    return false;
}

/* If a whole aligned word starts the range, gives it. */
static bool word_at(struct slice bytes, struct bits bits, uint64_t *word) {
    if (bits.at % 64 != 0 || bits.end - bits.at < 64) return false;
    memcpy(word, bytes.data + bits.at / 8, sizeof *word);
    return true;
}

static int64_t count_ones(struct slice bytes, struct bits bits) {
    int64_t count = 0;
    while (bits.at < bits.end) {
        for (uint64_t word; word_at(bytes, bits, &word); bits.at += 64) count += __builtin_popcountll(word);
        if (bits.at < bits.end) count += bit_at(bytes, bits.at++);
    }
    return count;
}

/* `bits.end` if there is none. */
static uint64_t find_bit(struct slice bytes, struct bits bits, unsigned bit) {
    uint64_t without = bit == 1 ? 0 : UINT64_MAX;
    for (; bits.at < bits.end; bits.at++) {
        for (uint64_t word; word_at(bytes, bits, &word) && word == without;) bits.at += 64;
        if (bits.at == bits.end || bit_at(bytes, bits.at) == bit) break;
    }
    return bits.at;
}

/* The order of the checks, here and in BITPOS, is Redis's. */
static void run_bitcount(struct step *step) {
    struct value value;
    bool present = false;
    struct range range = WHOLE_RANGE;
    if (!step_get_string(step, &value, &present)) return;
    if (present && (step->argc == 3 || step->argc > 5)) {
        reply_error(step->result, ERROR_SYNTAX);
        return;
    }
    if (present && step->argc > 2 &&
        (!step_integer_arg(step, step->argv[2], &range.first) ||
         !step_integer_arg(step, step->argv[3], &range.last))) {
        return;
    }
    if (!present || (range.first < 0 && range.last < range.first)) {
        reply_integer(step->result, 0);
    } else if (step->argc < 5 || step_unit_arg(step, step->argv[4], &range)) {
        reply_integer(step->result, count_ones(value.bytes, bits_of(range, value.bytes.len)));
    }
}

static bool read_bitpos_range(struct step *step, struct range *range) {
    if (step->argc > 6) {
        reply_error(step->result, ERROR_SYNTAX);
        return false;
    }
    return (step->argc < 4 || step_integer_arg(step, step->argv[3], &range->first)) &&
           (step->argc < 6 || step_unit_arg(step, step->argv[5], range)) &&
           (step->argc < 5 || step_integer_arg(step, step->argv[4], &range->last));
}

static void run_bitpos(struct step *step) {
    int64_t bit = 0;
    if (!step_integer_arg(step, step->argv[2], &bit)) return;
    if (bit != 0 && bit != 1) {
        reply_error(step->result, "ERR The bit argument must be 1 or 0.");
        return;
    }
    struct value value;
    bool present = false;
    struct range range = WHOLE_RANGE;
    if (!step_get_string(step, &value, &present)) return;
    if (!present) {
        reply_integer(step->result, -bit);
    } else if (read_bitpos_range(step, &range)) {
        struct bits bits = bits_of(range, value.bytes.len);
        uint64_t found = find_bit(value.bytes, bits, (unsigned)bit);
        /* Unless the command names an end, the string counts as followed by zeroes. */
        bool padded = bit == 0 && step->argc < 5 && bits.at < bits.end;
        reply_integer(step->result, found < bits.end || padded ? (int64_t)found : -1);
    }
}

enum bit_operation {
    BITS_AND,
    BITS_OR,
    BITS_XOR,
    BITS_NOT,
    BITS_UNKNOWN,
};

static enum bit_operation operation_of(struct slice word) {
    static const char *const names[] = {
        [BITS_AND] = "and", [BITS_OR] = "or", [BITS_XOR] = "xor", [BITS_NOT] = "not"};
    enum bit_operation operation = 0;
    while (operation < BITS_UNKNOWN && !arg_is(word, names[operation])) operation++;
    return operation;
}

/* BITOP's arguments from here on are its sources, and its first steps read them. */
#define FIRST_SOURCE 3

static struct slice source_of(const struct call *call, size_t source) {
    struct slice bytes;
    return reply_read_bulk(call_result(call, (uint32_t)source), &bytes) ? bytes : SLICE("");
}

static inline uint64_t operate(enum bit_operation operation, uint64_t so_far, uint64_t next) {
    if (operation == BITS_AND) return so_far & next;
    return operation == BITS_OR ? so_far | next : so_far ^ next;
}

static void fold(enum bit_operation operation, char *result, struct slice source) {
    size_t at = 0;
    for (uint64_t words[2]; source.len - at >= sizeof *words; at += sizeof *words) {
        memcpy(&words[0], result + at, sizeof *words);
        memcpy(&words[1], source.data + at, sizeof *words);
        words[0] = operate(operation, words[0], words[1]);
        memcpy(result + at, &words[0], sizeof *words);
    }
    for (; at < source.len; at++) {
        result[at] = (char)operate(operation, (uint8_t)result[at], (uint8_t)source.data[at]);
    }
}

/* Shorter sources count as padded with zeroes. NOT is an XOR with ones. */
static void store_combined(struct call *call, enum bit_operation operation, size_t shortest, size_t longest) {
    char *result = mem_zalloc(longest);
    if (operation == BITS_AND || operation == BITS_NOT) memset(result, UINT8_MAX, shortest);
    for (size_t i = 0; i < call->argc - FIRST_SOURCE; i++) fold(operation, result, source_of(call, i));
    call_store_value(call, call->argv[2], &(struct value){VALUE_STRING, {result, longest}, NO_DEADLINE});
    free(result);
}

static bool plan_bitop(struct call *call) {
    enum bit_operation operation = operation_of(call->argv[1]);
    size_t sources = call->argc - FIRST_SOURCE;
    if (operation == BITS_UNKNOWN) return call_fail(call, ERROR_SYNTAX);
    if (operation == BITS_NOT && sources != 1) {
        return call_fail(call, "ERR BITOP NOT must be called with a single source key.");
    }
    if (call->round == 0) {
        for (size_t at = FIRST_SOURCE; at < call->argc; at++) {
            enum step_kind kind = slice_equal(call->argv[at], call->argv[2]) ? STEP_WRITE : STEP_READ;
            call_key_step(call, kind, 2, (struct slice[]){SLICE("get"), call->argv[at]});
        }
        call_type_step(call, STEP_WRITE, call->argv[2]);
        return false;
    }
    size_t shortest = SIZE_MAX;
    size_t longest = 0;
    for (size_t i = 0; i < sources; i++) {
        if (reply_is_error(call_result(call, (uint32_t)i))) return true;
        shortest = min_u64(shortest, source_of(call, i).len);
        longest = max_u64(longest, source_of(call, i).len);
    }
    call->memo[0] = longest;
    if (longest > 0) {
        store_combined(call, operation, shortest, longest);
    } else {
        call_key_step(call, STEP_WRITE, 2, (struct slice[]){SLICE("del"), call->argv[2]});
    }
    return true;
}

static void reply_bitop(const struct call *call, struct buf *out) {
    if (!reply_first_error(call, out)) reply_integer(out, (int64_t)call->memo[0]);
}

// clang-format off
static const struct command rows[] = {
    {"bitcount", -2, COMMAND_READONLY, KEYS_FIRST, GROUP_BITMAP, .step = run_bitcount,
     .arguments = "key [first last [BYTE | BIT]]", .summary = "Counts the bits that are 1."},
    {"bitop", -4, COMMAND_WRITE | COMMAND_GROWS, {2, -1, 1}, GROUP_BITMAP,
     .plan = plan_bitop, .reply = reply_bitop,
     .arguments = "AND | OR | XOR | NOT destination key [key ...]",
     .summary = "Combines strings bit by bit, stores the result, and gives its length.",
     .differences = "The sources on one node may take 256 MiB at most."},
    {"bitpos", -3, COMMAND_READONLY, KEYS_FIRST, GROUP_BITMAP, .step = run_bitpos,
     .arguments = "key bit [first [last [BYTE | BIT]]]", .summary = "Finds the first bit that is 0, or 1."},
    {"getbit", 3, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_BITMAP, .step = run_getbit,
     .arguments = "key offset", .summary = "Gives one bit of a string."},
    {"setbit", 4, COMMAND_WRITE | COMMAND_GROWS, KEYS_FIRST, GROUP_BITMAP, .step = run_setbit,
     .arguments = "key offset bit", .summary = "Sets or clears one bit, and gives what it was.",
     .differences = OFFSET_DIFFERENCES},
};
// clang-format on

const struct command_family bit_commands = COMMAND_FAMILY(rows);
