/* secure_setup.c: turns TLS on for an io, and replaces its certificate. */
#include "base/check.h"
#include "base/log.h"
#include "base/real/secure.h"

static struct secure *turn_on(struct io *io, SSL_CTX *context) {
    struct real *real = real_of(io);
    ASSERT(real->secure == NULL, "TLS is turned on once");
    struct secure *secure = real->secure = NEW(struct secure);
    *secure = (struct secure){.real = real, .context = context};
    handshakes_init(secure);
    return secure;
}

static void announce(const struct secure *secure, const char *news) {
    char date[TLS_DATE_BYTES];
    log_info(&secure->real->io, "%s: the certificate in \"%s\" is valid until %s", news, secure->cert_path,
             tls_context_expiry(secure->context, date));
}

int io_real_serve_tls(struct io *io, const char *cert_path, const char *key_path, struct err *err) {
    SSL_CTX *context = NULL;
    if (tls_context_for_server(cert_path, key_path, &context, err) != 0) return -1;
    struct secure *secure = turn_on(io, context);
    secure->serves = true;
    secure->cert_path = mem_strdup(cert_path);
    secure->key_path = mem_strdup(key_path);
    announce(secure, "clients must use TLS");
    return 0;
}

int io_real_dial_tls(struct io *io, const char *ca_path, bool trusts_loopback, struct err *err) {
    SSL_CTX *context = NULL;
    if (tls_context_for_client(ca_path, &context, err) != 0) return -1;
    turn_on(io, context)->trusts_loopback = trusts_loopback;
    return 0;
}

static void run_reload(struct io_job *job) {
    struct secure *secure = CONTAINER_OF(job, struct secure, reload);
    tls_context_for_server(secure->cert_path, secure->key_path, &secure->reloaded, &secure->reload_failure);
}

static void end_reload(struct io_job *job) {
    struct secure *secure = CONTAINER_OF(job, struct secure, reload);
    struct io *io = &secure->real->io;
    if (secure->reloaded != NULL) {
        SSL_CTX_free(secure->context);
        secure->context = secure->reloaded;
        secure->reloaded = NULL;
        announce(secure, "reloaded");
    } else {
        char date[TLS_DATE_BYTES];
        log_error(io, "could not reload: %s. The old certificate stays in use, and is valid until %s.",
                  secure->reload_failure.text, tls_context_expiry(secure->context, date));
    }
    secure->reloading = false;
    if (secure->reload_again) io_real_reload_tls(io);
}

void io_real_reload_tls(struct io *io) {
    struct secure *secure = real_of(io)->secure;
    if (secure == NULL || !secure->serves) {
        log_info(io, "there is nothing to reload: TLS is off");
        return;
    }
    secure->reload_again = secure->reloading;
    if (secure->reloading) return;
    secure->reloading = true;
    secure->reload = (struct io_job){.run = run_reload, .done = end_reload};
    io->submit(io, IO_LANE_BACKGROUND, &secure->reload);
}

uint64_t secure_expiry_s(const struct secure *secure) {
    return secure != NULL && secure->serves ? tls_context_expiry_s(secure->context) : 0;
}

void secure_halt(struct secure *secure) {
    if (secure != NULL) pool_stop(&secure->threads);
}

void secure_free(struct secure *secure) {
    if (secure == NULL) return;
    handshakes_free(secure);
    SSL_CTX_free(secure->context);
    SSL_CTX_free(secure->reloaded);
    buf_free(&secure->plain);
    free(secure->cert_path);
    free(secure->key_path);
    free(secure);
}
