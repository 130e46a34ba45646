#include "node/client/gate.h"

#include "base/log.h"
#include "node/client/limits.h"
#include "node/client/session.h"

#include <sodium.h>

#define WARN_EVERY_MS 60000

/* Digests are compared, since they have one length and so do not give the password's away. */
static void digest_of(struct slice password, uint8_t digest[GATE_DIGEST_BYTES]) {
    crypto_generichash(digest, GATE_DIGEST_BYTES, (const uint8_t *)password.data, password.len, NULL, 0);
}

void gate_init(struct gate *gate, const char *password, uint32_t max_guests) {
    *gate = (struct gate){.locked = password != NULL && password[0] != '\0', .max_guests = max_guests};
    list_init(&gate->guests);
    if (password != NULL) digest_of(slice_of(password), gate->digest);
}

void gate_hold(struct session *session) {
    struct server *server = session->server;
    if (!server->gate.locked || session->guest.waiting) return;
    session->guest =
        (struct guest){.waiting = true, .since_ms = server->now_ms, .weight_before = session->reader.weight};
    list_push(&server->gate.guests, &session->guest.link);
    session->reader.unauthenticated = true;
    server->gate.guest_count++;
}

void gate_forget(struct session *session) {
    if (!session->guest.waiting) return;
    list_remove(&session->guest.link);
    session->server->gate.guest_count--;
    session->guest.waiting = session->reader.unauthenticated = false;
}

static void warn_of_refusal(const struct session *session) {
    struct server *server = session->server;
    if (!session->guest.waiting || server->now_ms < server->gate.warn_at_ms) return;
    server->gate.warn_at_ms = server->now_ms + WARN_EVERY_MS;
    log_warning(server->io,
                "the client at %s gave a wrong user or password. Correct it, or check what can reach this "
                "port. This is logged once a minute at most.",
                session->address);
}

bool gate_try(struct session *session, struct slice user, struct slice password) {
    const struct gate *gate = &session->server->gate;
    uint8_t digest[GATE_DIGEST_BYTES];
    digest_of(password, digest);
    bool suits = !gate->locked || sodium_memcmp(digest, gate->digest, sizeof digest) == 0;
    if (!suits || !slice_equal(user, SLICE("default"))) {
        warn_of_refusal(session);
        return false;
    }
    gate_forget(session);
    return true;
}

bool gate_over_budget(struct session *session, bool starved) {
    struct guest *guest = &session->guest;
    uint64_t bytes = session->reader.weight - guest->weight_before;
    /* Behind a whole request may come AUTH, and then any amount. */
    if (starved) return bytes + reader_unparsed_bytes(&session->reader) > GUEST_BYTES;
    return ++guest->requests >= GUEST_REQUESTS || bytes > GUEST_BYTES;
}

static struct session *oldest_guest(struct gate *gate) {
    return list_empty(&gate->guests) ? NULL : CONTAINER_OF(gate->guests.next, struct session, guest.link);
}

static void dismiss(struct session *session) {
    session->state = SESSION_DEAD; /* So it runs nothing more, though it is no longer a guest. */
    gate_forget(session);
    session->on_change(session);
}

void gate_expire(struct gate *gate, uint64_t now_ms) {
    for (struct session *session = oldest_guest(gate);
         session != NULL && now_ms - session->guest.since_ms >= GUEST_MS; session = oldest_guest(gate))
        dismiss(session);
}

bool gate_make_room(struct gate *gate) {
    struct session *session = oldest_guest(gate);
    if (session != NULL) dismiss(session);
    return session != NULL;
}
