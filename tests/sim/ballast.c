#include "tests/sim/ballast.h"

#include "tests/sim/client.h"

#define LONGEST_VALUE_BYTES 150

static int value_bytes(uint32_t key) {
    return (int)(key * 37 % LONGEST_VALUE_BYTES);
}

static void expect(struct cluster *cluster, struct client *client, const char *wanted) {
    const char *reply = client_wait(client, SETTLE_MS);
    if (strcmp(reply, wanted) == 0) return;
    cluster_fail(cluster, "for the keys that never change, the reply is \"%s\" and not \"%s\"", reply,
                 wanted);
}

static struct client *connect_anywhere(struct cluster *cluster) {
    struct client *client = client_new(cluster, world_random(cluster->world, cluster->options.node_count));
    client_send(client, "SELECT 2");
    expect(cluster, client, "OK");
    return client;
}

bool ballast_load(struct cluster *cluster, uint32_t key_count) {
    struct client *client = connect_anywhere(cluster);
    for (uint32_t key = 0; key < key_count; key++) {
        client_send(client, "SET ballast%u %0*u", key, value_bytes(key), key);
    }
    for (uint32_t key = 0; key < key_count; key++) expect(cluster, client, "OK");
    client_free(client);
    return !cluster_failed(cluster);
}

bool ballast_check(struct cluster *cluster, uint32_t key_count) {
    char wanted[LONGEST_VALUE_BYTES + 1];
    struct client *client = connect_anywhere(cluster);
    for (uint32_t key = 0; key < key_count; key++) client_send(client, "GET ballast%u", key);
    client_send(client, "DBSIZE");
    for (uint32_t key = 0; key < key_count; key++) {
        snprintf(wanted, sizeof wanted, "%0*u", value_bytes(key), key);
        expect(cluster, client, wanted);
    }
    snprintf(wanted, sizeof wanted, "%u", key_count);
    expect(cluster, client, wanted);
    client_free(client);
    return !cluster_failed(cluster);
}

uint64_t ballast_bytes(uint32_t key_count) {
    return (uint64_t)key_count * LONGEST_VALUE_BYTES;
}
