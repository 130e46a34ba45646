#include "base/log.h"
#include "coordinator/backup/state.h"
#include "replication/messages.h"

static void take(struct backups *backups, member_id from, const struct backup_message *message) {
    if (message->kind == BACKUP_KEEP || message->kind == BACKUP_READ) {
        keeper_receive(backups->keeper, from, message);
    } else {
        agents_receive(backups, from, message);
    }
}

void backups_send(struct backups *backups, member_id to, const struct backup_message *message) {
    if (to == backups->site->self) {
        take(backups, to, message);
    } else if (backups->site->peers != NULL) {
        backup_message_encode(&backups->scratch, message);
        peers_send(backups->site->peers, to, message->kind == BACKUP_BYTES ? LANE_LOG : LANE_CONTROL,
                   MESSAGE_BACKUP, buf_slice(&backups->scratch));
        buf_clear(&backups->scratch);
    }
}

static void send_for_keeper(void *backups, member_id to, const struct backup_message *message) {
    backups_send(backups, to, message);
}

struct backups *backups_new(const struct site *site, struct leader *leader) {
    struct backups *backups = NEW(struct backups);
    backups->site = site;
    backups->leader = leader;
    backups->keeper = keeper_new(site, send_for_keeper, backups);
    list_init(&backups->agents);
    return backups;
}

void backups_free(struct backups *backups) {
    keeper_free(backups->keeper);
    buf_free(&backups->scratch);
    free(backups);
}

void backups_on_point(struct backups *backups, uint64_t index, const struct entry *entry) {
    const struct site *site = backups->site;
    /* A node without an incarnation is going through old entries. */
    if (site->incarnation != 0 && !ledger_restoring(site->ledger))
        keeper_add_point(backups->keeper, index, entry->nonce);
    agents_on_point(backups, index, entry->nonce);
}

int backups_receive(struct backups *backups, member_id from, struct slice body, struct err *err) {
    struct backup_message message;
    if (backup_message_decode(body, &message, err) != 0) return -1;
    take(backups, from, &message);
    return 0;
}

void backups_tick(struct backups *backups) {
    keeper_tick(backups->keeper);
    const struct ledger *ledger = backups_ledger(backups);
    if (ledger == NULL || ledger_restoring(ledger) == backups->restoring) return;
    backups->restoring = !backups->restoring;
    log_info(backups->site->io, "%s",
             backups->restoring
                 ? "a restore is under way: clients are refused until it is finished or abandoned"
             : ledger->restore.backup != 0 ? "the restore is finished"
                                           : "the restore is abandoned");
}

void backups_run(struct backups *backups) {
    if (!list_empty(&backups->agents)) agents_run(backups);
}

size_t backups_point_count(const struct backups *backups) {
    return keeper_point_count(backups->keeper);
}

const struct ledger *backups_ledger(const struct backups *backups) {
    return backups->site->incarnation != 0 ? backups->site->ledger : NULL;
}
