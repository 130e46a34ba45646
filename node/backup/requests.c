/* requests.c: the commands of commands.h that the session's agent carries out. */
#include "coordinator/backup/agent.h"
#include "node/backup/commands.h"
#include "node/client/session.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

static void on_done(void *ctx, enum agent_outcome outcome, struct slice bytes) {
    static const char *const causes[] = {[AGENT_UNAVAILABLE] = "ERR unavailable",
                                         [AGENT_REFUSED] = "ERR refused",
                                         [AGENT_SOURCE_LOST] = ERROR_SOURCE_LOST,
                                         [AGENT_POINT_LOST] = ERROR_POINT_LOST};
    struct session *session = ctx;
    if (outcome == AGENT_DONE && bytes.len == 0) {
        reply_ok(&session->output);
    } else if (outcome == AGENT_DONE) {
        reply_bulk(&session->output, bytes);
    } else {
        reply_errorf(&session->output, "%s: %.*s", causes[outcome], (int)bytes.len, bytes.data);
    }
    session->deferred = false;
    session->on_change(session);
}

/* NULL, with the error written, while the node has no store. */
static struct backups *backups_of(const struct session *session, struct buf *out) {
    struct backups *backups = session->server->view.backups(session->server->view_ctx);
    if (backups == NULL) reply_error(out, "ERR unavailable: this node does not belong to a store yet");
    return backups;
}

/* Gives the agent whose next outcome is the reply; or NULL, with the error written. */
static struct agent *defer(struct session *session, struct buf *out) {
    struct backups *backups = backups_of(session, out);
    if (backups == NULL) return NULL;
    if (session->agent == NULL) session->agent = agent_new(backups, on_done, session);
    session->deferred = true;
    return session->agent;
}

static bool read_numbers(size_t argc, const struct slice *argv, uint64_t *numbers, struct buf *out) {
    for (size_t i = 2; i < argc; i++) {
        int64_t number;
        if (!arg_int64(argv[i], &number) || number < 0) {
            reply_error(out, ERROR_NOT_INTEGER);
            return false;
        }
        numbers[i - 2] = (uint64_t)number;
    }
    return true;
}

void backup_run_begin(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    struct agent *agent = defer(session, out);
    if (agent != NULL) agent_begin_backup(agent);
}

void backup_run_read(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    uint64_t numbers[2] = {0};
    struct agent *agent = read_numbers(argc, argv, numbers, out) ? defer(session, out) : NULL;
    if (agent != NULL) agent_read(agent, (uint32_t)min_u64(numbers[0], LIMIT_SEGMENTS), numbers[1]);
}

void restore_run_state(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    const struct backups *backups = backups_of(session, out);
    if (backups == NULL) return;
    const struct ledger *ledger = backups_ledger(backups);
    if (ledger == NULL) {
        reply_error(out, "ERR unavailable: this node is not in touch with a majority of the nodes");
        return;
    }
    reply_array(out, 4);
    reply_integer(out, ledger->restore.stage);
    reply_integer(out, (int64_t)ledger->restore.backup);
    reply_integer(out, (int64_t)ledger->restore.run);
    reply_integer(out, ledger->segment_count);
}

void restore_run_mark(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    uint64_t numbers[4] = {0};
    if (!read_numbers(argc, argv, numbers, out)) return;
    uint64_t replaced = numbers[0];
    struct restore_mark mark = {(enum restore_stage)min_u64(numbers[1], RESTORE_STAGES), numbers[2],
                                numbers[3]};
    if (mark.stage == RESTORE_STAGES || mark.run == 0 || mark.run == replaced) {
        reply_error(out, "ERR a restore's mark needs a stage from 0 to 2, and a new run above 0");
        return;
    }
    struct agent *agent = defer(session, out);
    if (agent != NULL) agent_mark_restore(agent, replaced, &mark);
}
