/* Rules D1 to D3. The simulator's archivist checks what backups hold. */
#include "coordinator/backup/agent.h"
#include "coordinator/backup/keeper.h"
#include "node/backup/saver.h"
#include "tests/sim/wire.h"
#include "tests/unit/cluster/rig.h"

#define UNFINISHED "-ERR unavailable: a restore into this store is unfinished"

TestSuite(backup, .timeout = RIG_TIMEOUT_S);

static void keep_bytes(void *file, struct slice bytes) {
    buf_add_slice(file, bytes);
}

static void take_next(struct rig *rig, struct client *client, struct saver *saver) {
    client_send(client, "%s", saver_command(saver));
    struct slice reply;
    for (int ms = 0; !client_take(client, &reply); ms++) {
        cr_assert_lt(ms, CLIENT_PATIENCE_MS);
        cluster_run(rig->cluster, 1);
    }
    struct wire_item item;
    struct err err;
    cr_assert(wire_take_item(&reply, &item));
    cr_assert_eq(saver_take(saver, item.type == '-', item.text, &err), 0, "%s", err.text);
}

static void count_image(void *count, const char *name) {
    *(size_t *)count += strstr(name, ".image") != NULL;
}

static size_t images_on(const struct rig *rig, size_t node) {
    size_t count = 0;
    struct io *io = rig->cluster->nodes[node].io;
    cr_assert_eq(io->dir_list(io, count_image, &count, &(struct err){0}), 0);
    return count;
}

static void write_and_checkpoint(struct rig *rig, const char *word) {
    for (size_t i = 0; i < 40; i++) EXPECT(rig, rig_insist(rig, 0, "SET key%zu %s-%0500d", i, word, 0), "OK");
    EXPECT(rig, rig_insist(rig, 0, "REDOUBT CHECKPOINT"), "OK");
    cluster_run(rig->cluster, 1000);
}

Test(backup, a_point_outlasts_checkpoints_a_damaged_copy_and_a_dead_replica) {
    struct rig *rig = rig_new(3, 1);
    write_and_checkpoint(rig, "before");
    struct buf file = {0};
    struct archive_writer writer = {.write = keep_bytes, .ctx = &file, .frame_bytes = 16 * KIB};
    struct saver *saver = saver_new(rig->cluster->client_io, &writer);
    struct client *client = client_new(rig->cluster, 0);
    take_next(rig, client, saver);
    write_and_checkpoint(rig, "after");
    cr_assert_gt(rig_damage(rig, 0, ".image"), 0);
    machine_crash(rig_machine(rig, 1), CRASH_POWER);
    while (saver_command(saver) != NULL) take_next(rig, client, saver);

    EXPECT_REACHED(rig, "a backup finds a copy damaged, and turns to another");
    cr_assert_eq(writer.progress.keys, 40);
    cr_assert(memmem(file.data, file.len, "before", 6) != NULL &&
              memmem(file.data, file.len, "after", 5) == NULL);
    client_free(client);
    saver_free(saver);
    archive_writer_free(&writer);
    buf_free(&file);
    rig_free(rig);
}

/* A reply of [early, old] would put the early write before the late one, which the backup has without it. */
Test(backup, d3_no_read_contradicts_a_point_that_falls_between_two_commits) {
    struct rig *rig = rig_new(3, 1);
    const char *slow = rig->keys[rig->second][0], *fast = rig->keys[rig->leader][0];
    EXPECT(rig, ASK(rig, rig->leader, "MSET %s old %s old", slow, fast), "OK");
    cluster_run(rig->cluster, 1000);
    network_delay(rig_machine(rig, rig->second), rig_machine(rig, rig->leader), 200000);
    client_send(rig_client(rig, rig->second), "SET %s early", slow);
    cluster_run(rig->cluster, 10);
    client_send(rig_client(rig, rig->third), "MGET %s %s", slow, fast);
    cluster_run(rig->cluster, 10);
    EXPECT(rig, ASK(rig, rig->leader, "SET %s late", fast), "OK");

    struct buf file = {0};
    struct archive_writer writer = {.write = keep_bytes, .ctx = &file, .frame_bytes = 16 * KIB};
    struct saver *saver = saver_new(rig->cluster->client_io, &writer);
    while (saver_command(saver) != NULL) take_next(rig, rig_client(rig, rig->leader), saver);
    cr_assert(memmem(file.data, file.len, "late", 4) != NULL &&
              memmem(file.data, file.len, "early", 5) == NULL);
    EXPECT(rig, client_wait(rig_client(rig, rig->third), CLIENT_PATIENCE_MS), "[early, late]");
    saver_free(saver);
    archive_writer_free(&writer);
    buf_free(&file);
    rig_finish(rig);
}

Test(backup, old_images_go_when_the_client_leaves_or_the_front_dies) {
    struct rig *rig = rig_new(3, 2);
    write_and_checkpoint(rig, "first");
    size_t usual = images_on(rig, 2);
    for (int dies = 0; dies < 2; dies++) {
        struct client *client = client_new(rig->cluster, 1);
        cr_assert_neq(client_ask(client, "REDOUBT BACKUP-BEGIN")[0], '-');
        write_and_checkpoint(rig, "next");
        if (!dies) cluster_run(rig->cluster, KEEPER_PATIENCE_MS);
        cr_assert_eq(images_on(rig, 2), 2 * usual);
        if (dies) machine_crash(rig_machine(rig, 1), CRASH_POWER);
        client_free(client);
        cluster_run(rig->cluster, dies ? KEEPER_PATIENCE_MS + 500 : 500);
        cr_assert_eq(images_on(rig, 2), usual);
    }
    rig_finish(rig);
}

Test(backup, clients_that_fall_silent_hold_files_and_places_only_for_a_time) {
    struct rig *rig = rig_new(1, 4);
    write_and_checkpoint(rig, "first");
    size_t usual = images_on(rig, 0);
    struct client *silent[KEEPER_POINTS];
    for (size_t i = 0; i < KEEPER_POINTS; i++) {
        silent[i] = client_new(rig->cluster, 0);
        cr_assert_neq(client_ask(silent[i], "REDOUBT BACKUP-BEGIN")[0], '-');
    }
    EXPECT_START(rig, ASK(rig, 0, "REDOUBT BACKUP-BEGIN"), "-ERR refused: 4 backups are under way");
    write_and_checkpoint(rig, "next");
    cr_assert_eq(images_on(rig, 0), 2 * usual);
    cluster_run(rig->cluster, AGENT_IDLE_MS);
    cr_assert_eq(images_on(rig, 0), usual);
    EXPECT_START(rig, client_ask(silent[0], "REDOUBT BACKUP-READ 0 0"), "-ERR point lost");
    cr_assert_neq(client_ask(silent[0], "REDOUBT BACKUP-BEGIN")[0], '-');
    for (size_t i = 0; i < KEEPER_POINTS; i++) client_free(silent[i]);
    rig_finish(rig);
}

Test(backup, the_mark_of_a_restore_lasts_and_admits_only_its_own_run) {
    struct rig *rig = rig_new(3, 3);
    EXPECT(rig, ASK(rig, 0, "REDOUBT RESTORE-MARK 0 2 77 5"), "OK");
    /* A loss of power does not close it. */
    client_free(rig->clients[0]);
    rig->clients[0] = NULL;
    cluster_run(rig->cluster, 5000); /* Long enough for a snapshot of the ledger. */
    for (size_t i = 0; i < 3; i++) machine_crash(rig_machine(rig, i), CRASH_POWER);
    cluster_start_all(rig->cluster);
    cluster_run(rig->cluster, 3000);
    for (size_t i = 0; i < 3; i++) EXPECT_START(rig, ASK(rig, i, "GET a"), UNFINISHED);
    EXPECT_START(rig, ASK(rig, 2, "BRPOP queue 0"), UNFINISHED);
    EXPECT(rig, rig_insist(rig, 1, "REDOUBT RESTORE-COUNT 5"), "0");
    EXPECT(rig, ASK(rig, 1, "REDOUBT RESTORE-MARK 5 2 77 6"), "OK");
    EXPECT_START(rig, ASK(rig, 1, "REDOUBT RESTORE-MARK 5 0 0 7"), "-ERR refused: another restore");
    EXPECT_START(rig, ASK(rig, 1, "REDOUBT RESTORE-CLEAR 5 0"), "-ERR unavailable: the store is not marked");
    EXPECT(rig, ASK(rig, 1, "REDOUBT RESTORE-MARK 6 0 77 8"), "OK");
    EXPECT_START(rig, ASK(rig, 1, "REDOUBT RESTORE-CLEAR 8 0"), "-ERR unavailable: the store is not marked");
    EXPECT(rig, rig_insist(rig, 2, "SET a 1"), "OK");
    rig_finish(rig);
}
