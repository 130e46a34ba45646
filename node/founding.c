#include "node/founding.h"

#include "base/log.h"
#include "base/pack.h"
#include "replication/messages.h"

#include <xxhash.h>

#define GREET_EVERY_MS 30
#define GREETING_LASTS_MS 300
#define FIRST_COMPLAINT_AFTER_MS 2000
#define COMPLAIN_EVERY_MS 30000

enum founding_message {
    FOUNDING_GREETING, /* A digest of the founders' names, and the number of segments asked for. */
    FOUNDING_GENESIS,
    FOUNDING_MESSAGE_KINDS,
};

struct greeting {
    member_id member;
    uint64_t heard_ms, names_digest;
    uint32_t segment_count;
};

struct founding {
    struct io *io;
    const struct node_options *options;
    struct peers *peers;
    struct greeting own;
    struct greeting greetings[LIMIT_MEMBERS]; /* In the order of the options' founders. */
    struct genesis genesis;                   /* With store 0 until it is known. */
    uint64_t greeted_ms, complain_ms;
    struct buf text;
};

struct founding *founding_new(struct io *io, const struct node_options *options, member_id self,
                              struct peers *peers) {
    struct founding *founding = NEW(struct founding);
    founding->io = io;
    founding->options = options;
    founding->peers = peers;
    founding->own = (struct greeting){.member = self, .segment_count = options->segment_count};
    for (size_t i = 0; i < options->founder_count; i++) {
        const char *name = options->founders[i].name;
        founding->own.names_digest += XXH3_64bits(name, strlen(name));
    }
    founding->complain_ms = io->now_ms(io) + FIRST_COMPLAINT_AFTER_MS;
    return founding;
}

void founding_free(struct founding *founding) {
    buf_free(&founding->text);
    free(founding);
}

static void send_text(struct founding *founding, member_id to) {
    if (to != 0) peers_send(founding->peers, to, LANE_CONTROL, MESSAGE_FOUNDING, buf_slice(&founding->text));
}

int founding_receive(struct founding *founding, member_id from, struct slice body, struct slice own,
                     struct err *err) {
    struct unpacker in = unpacker_of(body);
    if (unpack_below(&in, FOUNDING_MESSAGE_KINDS) == FOUNDING_GENESIS) {
        struct genesis genesis;
        if (genesis_decode(in.rest, &genesis, err) != 0) return -1;
        if (founding->genesis.store == 0) founding->genesis = genesis;
        return 0;
    }
    struct greeting greeting = {from, founding->io->now_ms(founding->io), unpack_uint(&in), 0};
    greeting.segment_count = unpack_below(&in, LIMIT_SEGMENTS + 1);
    if (!unpack_done(&in)) return err_set(err, ERR_CORRUPT, "malformed greeting");
    if (own.len > 0) {
        founding->text.len = 0;
        pack_uint(&founding->text, FOUNDING_GENESIS);
        buf_add_slice(&founding->text, own);
        send_text(founding, from);
        return 0;
    }
    for (size_t i = 0; i < founding->options->founder_count; i++) {
        if (peers_member_named(founding->peers, founding->options->founders[i].name) != from) continue;
        founding->greetings[i] = greeting;
    }
    return 0;
}

/* NULL for a founder that is absent. */
static const struct greeting *greeting_of(const struct founding *founding, size_t i) {
    const char *name = founding->options->founders[i].name;
    if (strcmp(name, founding->options->name) == 0) return &founding->own;
    const struct greeting *greeting = &founding->greetings[i];
    bool fresh = greeting->member != 0 && greeting->member == peers_member_named(founding->peers, name) &&
                 founding->io->now_ms(founding->io) < greeting->heard_ms + GREETING_LASTS_MS;
    return fresh ? greeting : NULL;
}

/* Returns the number of segments if all are present and agree. Otherwise 0, with the reason in the text. */
static uint32_t survey_founders(struct founding *founding) {
    const struct node_options *options = founding->options;
    struct buf *text = &founding->text;
    uint32_t segment_count = 0;
    text->len = 0;
    for (size_t i = 0; i < options->founder_count; i++) {
        const struct greeting *greeting = greeting_of(founding, i);
        const char *name = options->founders[i].name;
        if (greeting == NULL) {
            buf_printf(text, "%s%s", text->len == 0 ? "Waiting for " : ", ", name);
        } else if (greeting->names_digest != founding->own.names_digest) {
            text->len = 0;
            buf_printf(text, "%s lists other founders. Give all nodes the same --cluster.", name);
            return 0;
        } else if (segment_count != 0 && greeting->segment_count != 0 &&
                   greeting->segment_count != segment_count) {
            text->len = 0;
            buf_printf(text,
                       "%s asks for %u segments, and another founder for %u. Give all the same --segments.",
                       name, greeting->segment_count, segment_count);
            return 0;
        } else if (greeting->segment_count != 0) {
            segment_count = greeting->segment_count;
        }
    }
    if (text->len == 0) return segment_count != 0 ? segment_count : GENESIS_DEFAULT_SEGMENTS;
    buf_printf(text, ": a store is founded when all nodes of --cluster are up, with the same secret.");
    return 0;
}

const char *founding_problem(struct founding *founding) {
    if (founding->options->founder_count == 0) {
        return "With --peer alone it waits for its cluster to call, since it may be a member that has lost "
               "its disk. To found a new store, start it once without --peer and --secret-file.";
    }
    return survey_founders(founding) == 0 ? founding->text.data : "The store is being founded.";
}

static int by_name(const void *a, const void *b) {
    return strcmp(((const struct founder *)a)->name, ((const struct founder *)b)->name);
}

static void found_if_first(struct founding *founding) {
    const struct node_options *options = founding->options;
    struct genesis genesis = {.segment_count = survey_founders(founding),
                              .founder_count = options->founder_count};
    if (genesis.segment_count == 0) return;
    for (size_t i = 0; i < options->founder_count; i++) {
        const struct greeting *greeting = greeting_of(founding, i);
        if (greeting == NULL) return;
        genesis.founders[i].id = greeting->member;
        memcpy(genesis.founders[i].name, options->founders[i].name, sizeof genesis.founders[i].name);
    }
    qsort(genesis.founders, genesis.founder_count, sizeof *genesis.founders, by_name);
    if (genesis.founders[0].id != founding->own.member) return;
    genesis.store = genesis_draw_id(founding->io);
    founding->genesis = genesis;
    log_info(founding->io, "founding a store of %zu nodes with %u segments", genesis.founder_count,
             genesis.segment_count);
}

const struct genesis *founding_tick(struct founding *founding) {
    bool founder = founding->options->founder_count > 0;
    if (founder && founding->genesis.store == 0) found_if_first(founding);
    if (founding->genesis.store != 0) return &founding->genesis;

    uint64_t now_ms = founding->io->now_ms(founding->io);
    /* With --join, joining.c says what the node waits for. */
    if (!node_joins(founding->options) && now_ms >= founding->complain_ms) {
        founding->complain_ms = now_ms + COMPLAIN_EVERY_MS;
        log_warning(founding->io, "this node has no store yet. %s", founding_problem(founding));
    }
    if (now_ms < founding->greeted_ms + GREET_EVERY_MS) return NULL;
    founding->greeted_ms = now_ms;
    founding->text.len = 0;
    pack_uint(&founding->text, FOUNDING_GREETING);
    pack_uint(&founding->text, founding->own.names_digest);
    pack_uint(&founding->text, founding->own.segment_count);
    member_id routed[LIMIT_MEMBERS];
    size_t count = peers_routed(founding->peers, routed, LIMIT_MEMBERS);
    for (size_t i = 0; i < count; i++) send_text(founding, routed[i]);
    return NULL;
}
