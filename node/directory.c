#include "node/directory.h"

#include "base/log.h"

#include <stdio.h>

#define LEASES_UNTIL_FLUSH_HANGS 4

/* Whether the options say that there are other nodes. */
static bool clustered(const struct node_options *options) {
    return options->founder_count > 0 || node_joins(options);
}

static int refuse_alone(const struct identity *identity, struct err *err) {
    return err_set(err, ERR_INVALID,
                   "the directory belongs to %s, a member of a cluster. Start it with --name, --secret-file, "
                   "and --cluster or --peer",
                   identity->name);
}

static int check_segments(uint32_t stored, const struct node_options *options, struct err *err) {
    if (stored == 0 || options->segment_count == 0 || options->segment_count == stored) return 0;
    return err_set(err, ERR_INVALID, "the store has %u segments, and that is fixed. Leave out --segments",
                   stored);
}

static int check_options(const struct identity *identity, const struct node_options *options,
                         struct err *err) {
    bool may_find_others = clustered(options) || (node_has_peers(options) && identity->store != 0);
    if (identity->clustered && !may_find_others) return refuse_alone(identity, err);
    if (!identity->clustered && identity->store != 0 && options->founder_count > 0) {
        return err_set(
            err, ERR_INVALID,
            "the directory holds a one-node store, which cannot found a cluster. Leave out --cluster, "
            "or use an empty directory. With --peer, others can join it");
    }
    if (strcmp(identity->name, options->name) != 0) {
        return err_set(err, ERR_INVALID, "the directory belongs to %s, not to %s. Correct --name or --dir",
                       identity->name, options->name);
    }
    return check_segments(identity->segment_count, options, err);
}

static int become_new_member(struct identity *identity, struct io *io, const struct node_options *options,
                             struct err *err) {
    snprintf(identity->name, sizeof identity->name, "%s", options->name);
    identity->member = genesis_draw_id(io);
    identity->clustered |= clustered(options);
    identity->has_storage = false;
    return identity_write(io, identity, err);
}

/* A node that cannot vouch for its votes and acknowledgements must not go on under its old id. */
static int start_over(struct identity *identity, struct io *io, const struct node_options *options,
                      struct err *err) {
    if (!clustered(options) && !identity->clustered) {
        struct err cause = *err;
        return err_set(
            err, cause.code,
            "%s. A one-node store has no peer to repair it from: restore a backup, or save what is left with "
            "\"redoubt backup --dir\"%s",
            cause.text, node_has_peers(options) ? ". If other nodes have joined it, add --join" : "");
    }
    REACHED(io, "a node with a damaged journal becomes a new member");
    log_error(
        io,
        "%s. This node sets its files aside as damaged-*, and is refilled by the others as a new member, if "
        "a majority of the voters remains. If not, as when it was the one voter of two nodes, stop the "
        "others, save their data with \"redoubt backup --dir\", and restore that into a new store.",
        err->text);
    if (storage_set_aside(io, err) != 0) return -1;
    return become_new_member(identity, io, options, err);
}

static int create_storage(struct identity *identity, struct io *io, const struct node_options *options,
                          struct err *err) {
    struct genesis genesis;
    if (genesis_decode(buf_slice(&identity->founding), &genesis, err) != 0) return -1;
    struct buf first = {0};
    genesis_first_record(&genesis, identity->member, &first);
    int result =
        storage_create(io, &options->tuning.storage, identity->segment_count, buf_slice(&first), err);
    buf_free(&first);
    if (result != 0) return -1;
    identity->has_storage = true;
    return identity_write(io, identity, err);
}

static int open_log(struct directory *directory, struct io *io, const struct node_options *options,
                    struct err *err) {
    struct identity *identity = &directory->identity;
    if (!identity->has_storage && create_storage(identity, io, options, err) != 0) return -1;
    struct global_log_options log_options = {.self = identity->member,
                                             .segment_count = identity->segment_count,
                                             .election_ms = options->tuning.election_ms,
                                             .snapshot_entries = options->tuning.snapshot_entries,
                                             .stall_ms = LEASES_UNTIL_FLUSH_HANGS * options->tuning.lease_ms,
                                             .storage = options->tuning.storage};
    return global_log_open(io, &log_options, &directory->log, err);
}

int directory_adopt(struct directory *directory, struct io *io, const struct node_options *options,
                    const struct genesis *genesis, struct err *err) {
    struct identity *identity = &directory->identity;
    if (check_segments(genesis->segment_count, options, err) != 0) return -1;
    identity->clustered = clustered(options) || genesis->founders[0].id != identity->member;
    identity->store = genesis->store;
    identity->segment_count = genesis->segment_count;
    genesis_encode(genesis, &identity->founding);
    if (identity_write(io, identity, err) != 0) return -1;
    return open_log(directory, io, options, err);
}

static int found_alone(struct directory *directory, struct io *io, const struct node_options *options,
                       struct err *err) {
    struct genesis genesis = {
        .store = genesis_draw_id(io),
        .segment_count = options->segment_count != 0 ? options->segment_count : GENESIS_DEFAULT_SEGMENTS,
        .founder_count = 1,
        .founders = {{.id = directory->identity.member}},
    };
    memcpy(genesis.founders[0].name, directory->identity.name, sizeof genesis.founders[0].name);
    log_info(io, "founding a one-node store with %u segments", genesis.segment_count);
    return directory_adopt(directory, io, options, &genesis, err);
}

static int load_identity(struct identity *identity, struct io *io, const struct node_options *options,
                         struct err *err) {
    if (identity_read(io, identity, err) == 0) return check_options(identity, options, err);
    *identity = (struct identity){0};
    if (err->code == ERR_NOT_FOUND) return become_new_member(identity, io, options, err);
    return err->code == ERR_CORRUPT ? start_over(identity, io, options, err) : -1;
}

/* Only the global log tells whether a store that began alone has been joined. */
static int check_growth(const struct directory *directory, const struct node_options *options,
                        struct err *err) {
    bool joined = raft_config(global_log_raft(directory->log))->count > 1;
    if (joined && node_founds_alone(options)) {
        return err_set(
            err, ERR_INVALID,
            "the store has other members, but --cluster lists only this node, which on a blank disk "
            "would found a second store. Use --peer in place of --cluster");
    }
    if (directory->identity.clustered) return 0;
    if (joined && !node_has_peers(options)) return refuse_alone(&directory->identity, err);
    if (joined || !node_joins(options)) return 0;
    return err_set(err, ERR_INVALID,
                   "the directory holds a one-node store, which cannot join another store. Leave out --join, "
                   "or use an empty directory");
}

int directory_open(struct directory *directory, struct io *io, const struct node_options *options,
                   struct err *err) {
    struct identity *identity = &directory->identity;
    if (load_identity(identity, io, options, err) != 0) return -1;
    if (identity->store == 0) return node_has_peers(options) ? 0 : found_alone(directory, io, options, err);
    if (open_log(directory, io, options, err) == 0) return check_growth(directory, options, err);
    if (err->code != ERR_CORRUPT || start_over(identity, io, options, err) != 0) return -1;
    return open_log(directory, io, options, err);
}

void directory_close(struct directory *directory) {
    global_log_free(directory->log);
    identity_free(&directory->identity);
}
