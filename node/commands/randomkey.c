/* RANDOMKEY: every segment offers one of its keys, and the front takes one offer, by the segments' sizes.
 *
 * An unloaded segment offers only its size, and is asked again, and so loaded, if it wins. */
#include "node/commands/keys_common.h"

#include "base/pack.h"
#include "partition/draw.h"
#include "partition/survey.h"

/* A key is drawn from this many neighbours, which evens out the gaps between their hashes. */
#define CANDIDATES 16

/* A step's result, packed. A segment without a key that is alive gives no bytes, which read as no keys. */
struct offer {
    uint64_t key_count;
    uint64_t chance; /* The front has no randomness of its own. */
    struct slice name;
    bool nameless;
};

struct candidates {
    struct draw draw;
    size_t count;
    struct slice chosen;
};

static void consider_key(void *ctx, struct slice name, enum value_type type) {
    (void)type;
    struct candidates *candidates = ctx;
    if (draw_below(&candidates->draw, ++candidates->count) == 0) candidates->chosen = name;
}

static void run_offer(struct step *step) {
    struct survey *survey = survey_open(step);
    struct candidates candidates = {.draw = draw_begin(step)};
    bool nameless = !survey_can_walk(survey) && survey_count(survey) > 0;
    uint64_t cursor = survey_cursor_at(survey, draw_below(&candidates.draw, UINT32_MAX));
    /* The first lap starts anywhere, so it takes a second to be sure of every key. */
    for (unsigned laps = 0; !nameless && laps < 2 && candidates.count < CANDIDATES; laps += cursor == 0) {
        survey_walk(survey, &cursor, CANDIDATES, consider_key, &candidates);
    }
    if (candidates.count > 0 || nameless) {
        pack_uint(step->result, survey_count(survey));
        pack_uint(step->result, draw_below(&candidates.draw, UINT32_MAX));
        if (!nameless) pack_bytes(step->result, candidates.chosen);
    }
    survey_close(survey);
}

static struct offer offer_of(const struct call *call, uint32_t step) {
    struct unpacker in = unpacker_of(call_result(call, step));
    struct offer offer;
    offer.key_count = unpack_uint(&in);
    offer.chance = unpack_uint(&in);
    offer.nameless = offer.key_count > 0 && !unpack_more(&in);
    offer.name = unpack_bytes(&in);
    return offer;
}

enum {
    MEMO_FIRST_STEP, /* Of the latest round. */
};

/* The step of the latest round whose offer is taken. */
static uint32_t winner_of(const struct call *call) {
    uint64_t key_count = 0;
    uint32_t winner = (uint32_t)call->memo[MEMO_FIRST_STEP];
    for (uint32_t i = winner; i < call->step_count; i++) {
        struct offer offer = offer_of(call, i);
        key_count += offer.key_count;
        if (key_count > 0 && offer.chance % key_count < offer.key_count) winner = i;
    }
    return winner;
}

static bool plan_randomkey(struct call *call) {
    if (call->round == 0) {
        call->memo[MEMO_FIRST_STEP] = 0;
        call_each_segment(call, STEP_SURVEY, 1, call->argv);
        return false;
    }
    uint32_t winner = winner_of(call);
    struct offer offer = offer_of(call, winner);
    if (call->round == 1 ? !offer.nameless : offer.key_count > 0) return true;
    struct slice argv[] = {call->argv[0], SLICE("load")};
    call->memo[MEMO_FIRST_STEP] = call->step_count;
    if (call->round == 1) {
        call_segment_step(call, STEP_SURVEY, winner, COUNT_OF(argv), argv);
        return false;
    }
    /* The winner's keys had all expired. */
    call_each_segment(call, STEP_SURVEY, COUNT_OF(argv), argv);
    return true;
}

static void reply_randomkey(const struct call *call, struct buf *out) {
    struct offer offer = offer_of(call, winner_of(call));
    if (offer.key_count > 0) {
        reply_bulk(out, offer.name);
    } else {
        reply_null(out, call->resp3);
    }
}

// clang-format off
static const struct command rows[] = {
    {"randomkey", 1, COMMAND_READONLY | COMMAND_ALONE, {0}, GROUP_GENERIC,
     .step = run_offer, .plan = plan_randomkey, .reply = reply_randomkey,
     .summary = "Names a key, drawn from those of all nodes.",
     .differences = "It asks every segment, and outside MULTI not all at one moment."},
};
// clang-format on

const struct command_family randomkey_commands = COMMAND_FAMILY(rows);
