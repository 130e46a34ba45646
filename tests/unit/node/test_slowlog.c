#include "node/client/server.h"
#include "tests/unit/node/fixture.h"

RIG_SUITE(slowlog);

/* Returns whether the log has this text, in which "|" stands for CRLF. */
static bool logged(const char *text) {
    const struct slowlog *log = &clients_server(rig->clients)->slowlog;
    struct buf wanted = {0};
    for (; *text != '\0'; text++)
        buf_add_slice(&wanted, *text == '|' ? SLICE("\r\n") : (struct slice){text, 1});
    bool found = false;
    for (size_t i = 0; i < log->entries.count; i++) {
        const struct buf *entry = RING_AT(&log->entries, i);
        found |= memmem(entry->data, entry->len, wanted.data, wanted.len) != NULL;
    }
    buf_free(&wanted);
    return found;
}

static void run_slowly(const char *text, uint64_t ms, const char *replies) {
    rig->front.stalled = true;
    client_expect(client, text, "");
    rig->now_ms += ms;
    rig->front.stalled = false;
    client_expect(client, "", replies);
}

Test(slowlog, only_what_takes_as_long_as_the_threshold_is_logged) {
    run_slowly("SET quick 1\r\n", 9, "+SET quick|");
    run_slowly("SET slow 1\r\n", 10, "+SET slow|");
    client_expect(client, "SLOWLOG LEN\r\n", ":1|");
    cr_assert(logged(":10000|*3|$3|SET|$4|slow|"));
}

Test(slowlog, a_pipeline_is_one_entry_under_its_likeliest_cause) {
    run_slowly("INCR a\r\nSET b 1\r\nINCR c\r\n", 50, "+INCR a|+SET b|+INCR c|");
    client_expect(client, "SLOWLOG LEN\r\n", ":1|");
    cr_assert(logged("SET|$1|b|$1|1|$21|... (2 more commands)|"));
}

Test(slowlog, no_password_is_kept) {
    client_expect(client, "CONFIG SET slowlog-log-slower-than 0\r\n", "+OK|");
    client_write(
        client,
        "AUTH hunter2\r\nHELLO 2 AUTH default hunter2\r\nCONFIG SET timeout 0 REQUIREPASS hunter2\r\n"
        "MULTI\r\nAUTH default hunter2\r\nEXEC\r\nAUTH a b hunter2\r\nMIGRATE h 1 k 0 1 AUTH hunter2\r\n",
        1);
    rig_settle(rig);
    cr_assert(logged("HELLO|$1|2|$10|(redacted)|") && logged("REQUIREPASS|$10|(redacted)|"));
    cr_assert(!logged("hunter2"));
}

Test(slowlog, its_length_is_bounded) {
    client_expect(client, "CONFIG SET slowlog-log-slower-than 0\r\nPING\r\nPING\r\nSLOWLOG LEN\r\n",
                  "+OK|+PONG|+PONG|:3|");
    client_expect(client, "CONFIG SET slowlog-max-len 2\r\nSLOWLOG LEN\r\n", "+OK|:2|");
    client_expect(client, "CONFIG SET slowlog-max-len 10001\r\n",
                  "-ERR CONFIG SET failed: 'slowlog-max-len' takes an integer from 0 to 10000|");
}
