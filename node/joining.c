/* A question: the format version, the member, its store or 0, the segments that it asks for or 0, its name
 * and its address. An answer: the format version and an enum request_state; then, if that is REQUEST_DONE,
 * the genesis and each member's name and address, and otherwise the reason. */
#include "node/joining.h"

#include "base/log.h"

#define JOINING_VERSION 1
#define ASK_EVERY_MS 100
#define ASK_WITH_STORE_EVERY_MS 1000
#define FIRST_COMPLAINT_AFTER_MS 2000
#define COMPLAIN_EVERY_MS 30000

struct joining {
    struct coordinator *coordinator;
    const struct site *site;
    const struct node_options *options;
    const struct identity *identity;
    struct contacts *contacts;
    bool asking, finished, dismissed;
    uint64_t next_ask_ms, complain_ms;
    struct genesis genesis; /* With store 0 until it is known. */
    struct buf problem;
};

struct question {
    struct applicant applicant;
    uint64_t store;
    uint32_t segment_count;
};

static enum request_state refuse(struct err *why, const char *text) {
    err_fill(why, ERR_INVALID, "%s", text);
    return REQUEST_REFUSED;
}

static enum request_state judge(struct joining *joining, struct slice bytes, struct err *why) {
    const struct ledger *ledger = joining->site->ledger;
    struct unpacker in = unpacker_of(bytes);
    struct question question;
    uint64_t version = unpack_uint(&in);
    question.applicant.member = unpack_uint(&in);
    question.store = unpack_uint(&in);
    question.segment_count = unpack_below(&in, LIMIT_SEGMENTS + 1);
    unpack_text(&in, question.applicant.name, sizeof question.applicant.name);
    unpack_text(&in, question.applicant.address, sizeof question.applicant.address);
    if (version != JOINING_VERSION || !unpack_done(&in) || question.applicant.member == 0 ||
        question.applicant.name[0] == '\0' || question.applicant.address[0] == '\0')
        return refuse(why, "it does not understand the request. Run the same release on all nodes");
    if (question.applicant.member == joining->site->self && question.store == 0)
        return refuse(why, "that is this node itself. Give --join the peer address of a member");
    if (ledger == NULL) {
        err_fill(why, ERR_IO, "%s has no store yet", joining->site->name);
        return REQUEST_WAITS;
    }
    if (question.store != 0 && question.store != joining->identity->store)
        return refuse(
            why, "this node's directory belongs to another store. Use an empty directory, or correct --join");
    if (ledger_id_departed(ledger, question.applicant.member))
        return refuse(why, "this directory belongs to a member that was removed from the cluster, or "
                           "replaced. Empty it to join as a new one");
    if (question.segment_count != 0 && question.segment_count != ledger->segment_count) {
        err_fill(why, ERR_INVALID, "the store has %u segments, and that is fixed. Leave out --segments",
                 ledger->segment_count);
        return REQUEST_REFUSED;
    }
    /* A store proves nothing: a node whose ledger is behind gives it to any blank one under a name that it
     * knows. */
    if (ledger_member(ledger, question.applicant.member) != NULL && question.store != 0) return REQUEST_DONE;
    if (node_founds_alone(joining->options)) {
        err_fill(
            why, ERR_INVALID,
            "its --cluster lists only itself, so on a blank disk it would found a second store. Restart %s "
            "with --peer in place of --cluster",
            joining->site->name);
        return REQUEST_REFUSED;
    }
    return members_join(coordinator_members(joining->coordinator), &question.applicant, why);
}

static void on_enquiry(void *ctx, struct slice question, struct buf *answer) {
    struct joining *joining = ctx;
    struct err why;
    enum request_state state = judge(joining, question, &why);
    pack_uint(answer, JOINING_VERSION);
    pack_uint(answer, state);
    if (state != REQUEST_DONE) {
        pack_bytes(answer, slice_of(why.text));
        return;
    }
    pack_bytes(answer, buf_slice(&joining->identity->founding));
    const struct ledger *ledger = joining->site->ledger;
    for (size_t i = 0; i < ledger->member_count; i++) {
        const char *name = ledger->members[i].name, *address = contacts_address(joining->contacts, name);
        if (address[0] == '\0') continue;
        pack_bytes(answer, slice_of(name));
        pack_bytes(answer, slice_of(address));
    }
}

static void give_up(struct joining *joining, const char *why) {
    struct io *io = joining->site->io;
    REACHED(io, "a node is refused when it asks to join");
    log_error(io, "cannot join through %s: %s.", joining->options->join_address, why);
    joining->finished = true;
    io->stop(io, 1);
}

static void note_problem(struct joining *joining, const char *why) {
    joining->problem.len = 0;
    buf_printf(&joining->problem, "Waiting to join through %s: %s.", joining->options->join_address, why);
}

static void take_welcome(struct joining *joining, struct unpacker *in) {
    struct genesis genesis;
    struct err err;
    if (genesis_decode(unpack_bytes(in), &genesis, &err) != 0) {
        give_up(joining, err.text);
        return;
    }
    while (unpack_more(in)) {
        char name[LIMIT_NAME_BYTES + 1];
        unpack_text(in, name, sizeof name);
        struct slice address = unpack_address(in);
        if (!in->failed) contacts_foresee(joining->contacts, name, address);
    }
    joining->genesis = genesis;
    joining->finished = true;
}

static void on_answer(void *ctx, struct slice answer, const struct err *failure) {
    struct joining *joining = ctx;
    bool has_store = joining->identity->store != 0;
    joining->asking = false;
    joining->next_ask_ms = site_now_ms(joining->site) + (has_store ? ASK_WITH_STORE_EVERY_MS : ASK_EVERY_MS);
    if (joining->finished) return;
    if (failure != NULL) {
        note_problem(joining, failure->text);
        if (!has_store && (failure->code == ERR_INVALID || failure->code == ERR_VERSION))
            give_up(joining, failure->text);
        return;
    }
    struct unpacker in = unpacker_of(answer);
    uint64_t version = unpack_uint(&in);
    enum request_state state = unpack_below(&in, REQUEST_REFUSED + 1);
    struct err why = {0};
    if (state != REQUEST_DONE) unpack_text(&in, why.text, sizeof why.text);
    if (version != JOINING_VERSION || in.failed) {
        give_up(joining, "its answer makes no sense. Run the same release on all nodes");
    } else if (state == REQUEST_DONE) {
        take_welcome(joining, &in);
    } else if (state == REQUEST_REFUSED) {
        give_up(joining, why.text);
    } else {
        note_problem(joining, why.text);
    }
}

static bool is_removed(void *ctx, member_id member) {
    const struct joining *joining = ctx;
    return joining->site->ledger != NULL && ledger_id_departed(joining->site->ledger, member);
}

static void on_dismissed(void *ctx) {
    struct joining *joining = ctx;
    joining->dismissed = true;
}

struct joining *joining_new(struct coordinator *coordinator, const struct node_options *options,
                            const struct identity *identity, struct contacts *contacts) {
    static const struct peers_door door = {is_removed, on_dismissed, on_enquiry, on_answer};
    struct joining *joining = NEW(struct joining);
    joining->coordinator = coordinator;
    joining->site = coordinator_site(coordinator);
    joining->options = options;
    joining->identity = identity;
    joining->contacts = contacts;
    joining->finished = !node_joins(options);
    joining->complain_ms = site_now_ms(joining->site) + FIRST_COMPLAINT_AFTER_MS;
    if (!joining->finished) note_problem(joining, "it has not answered yet");
    peers_keep_door(joining->site->peers, &door, joining);
    return joining;
}

void joining_free(struct joining *joining) {
    buf_free(&joining->problem);
    free(joining);
}

static void ask(struct joining *joining) {
    const struct site *site = joining->site;
    struct buf question = {0};
    pack_uint(&question, JOINING_VERSION);
    pack_uint(&question, site->self);
    pack_uint(&question, joining->identity->store);
    pack_uint(&question, joining->options->segment_count);
    pack_bytes(&question, slice_of(site->name));
    pack_bytes(&question, slice_of(site->address));
    peers_enquire(site->peers, joining->options->join_address, buf_slice(&question));
    joining->asking = true;
    buf_free(&question);
}

void joining_tick(struct joining *joining) {
    const struct site *site = joining->site;
    if (site->incarnation != 0 && !joining->asking && joining->next_ask_ms != 0) joining->finished = true;
    if (joining->finished) return;
    uint64_t now_ms = site_now_ms(site);
    if (joining->identity->store == 0 && now_ms >= joining->complain_ms) {
        joining->complain_ms = now_ms + COMPLAIN_EVERY_MS;
        log_warning(site->io, "this node has no store yet. %s", joining->problem.data);
    }
    if (!joining->asking && now_ms >= joining->next_ask_ms) ask(joining);
}

const struct genesis *joining_genesis(const struct joining *joining) {
    return joining->genesis.store != 0 ? &joining->genesis : NULL;
}

const char *joining_problem(const struct joining *joining) {
    return joining->problem.data;
}

bool joining_removed(const struct joining *joining) {
    return joining->dismissed || is_removed((void *)joining, joining->site->self);
}
