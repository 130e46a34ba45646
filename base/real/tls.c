#include "base/real/tls.h"

#include "base/check.h"
#include "base/mem.h"

#include <arpa/inet.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>

/* In one read. Each costs a key derivation and yields no text, so no other limit would count it. */
#define KEY_UPDATES_MAX 8

struct tls {
    SSL *ssl;
    BIO_METHOD *method;
    struct buf input, output;
    size_t taken_bytes; /* Of `input`. */
    bool fed, foreign;  /* The latter: the first byte was not TLS. */
    bool failed;
    unsigned key_updates; /* In this tls_decrypt(). */
    char *host;           /* NULL at a server. */
};

static int give_input(BIO *bio, char *out, size_t room, size_t *given) {
    struct tls *tls = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    *given = tls->key_updates > KEY_UPDATES_MAX ? 0 : min_u64(room, tls->input.len - tls->taken_bytes);
    if (*given == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(out, tls->input.data + tls->taken_bytes, *given);
    tls->taken_bytes += *given;
    if (tls->taken_bytes == tls->input.len) {
        buf_free(&tls->input);
        tls->taken_bytes = 0;
    }
    return 1;
}

static int take_output(BIO *bio, const char *bytes, size_t len, size_t *taken) {
    struct tls *tls = BIO_get_data(bio);
    buf_add(&tls->output, bytes, len);
    *taken = len;
    return 1;
}

static long control(BIO *bio, int command, long number, void *pointer) {
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static void count_key_updates(int sent, int version, int type, const void *bytes, size_t len, SSL *ssl,
                              void *ctx) {
    (void)version, (void)ssl;
    struct tls *tls = ctx;
    if (!sent && type == SSL3_RT_HANDSHAKE && len > 0 && *(const uint8_t *)bytes == SSL3_MT_KEY_UPDATE)
        tls->key_updates++;
}

static struct tls *make(SSL_CTX *context) {
    struct tls *tls = NEW(struct tls);
    tls->ssl = SSL_new(context);
    tls->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "buffers");
    ASSERT(tls->ssl != NULL && tls->method != NULL, "there is memory");
    BIO_meth_set_read_ex(tls->method, give_input);
    BIO_meth_set_write_ex(tls->method, take_output);
    BIO_meth_set_ctrl(tls->method, control);
    BIO *bio = BIO_new(tls->method);
    ASSERT(bio != NULL, "there is memory");
    BIO_set_data(bio, tls);
    SSL_set_bio(tls->ssl, bio, bio);
    SSL_set_msg_callback(tls->ssl, count_key_updates);
    SSL_set_msg_callback_arg(tls->ssl, tls);
    return tls;
}

struct tls *tls_accept(SSL_CTX *context) {
    struct tls *tls = make(context);
    SSL_set_accept_state(tls->ssl);
    return tls;
}

static bool is_loopback_number(const char *host) {
    struct in_addr v4;
    struct in6_addr v6;
    if (inet_pton(AF_INET, host, &v4) == 1) return ntohl(v4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    return inet_pton(AF_INET6, host, &v6) == 1 && IN6_IS_ADDR_LOOPBACK(&v6);
}

struct tls *tls_connect(SSL_CTX *context, const char *host, bool trusts_loopback) {
    struct tls *tls = make(context);
    tls->host = mem_strdup(host);
    SSL_set_connect_state(tls->ssl);
    if (trusts_loopback && is_loopback_number(host)) {
        SSL_set_verify(tls->ssl, SSL_VERIFY_NONE, NULL);
        return tls;
    }
    X509_VERIFY_PARAM *expected = SSL_get0_param(tls->ssl);
    if (X509_VERIFY_PARAM_set1_ip_asc(expected, host) == 1) return tls;
    X509_VERIFY_PARAM_set_hostflags(expected, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    int named = X509_VERIFY_PARAM_set1_host(expected, host, 0);
    ASSERT(named == 1 && host[0] != '\0', "no name would mean no check");
    SSL_set_tlsext_host_name(tls->ssl, tls->host);
    return tls;
}

void tls_free(struct tls *tls) {
    if (tls == NULL) return;
    SSL_free(tls->ssl);
    BIO_meth_free(tls->method);
    buf_free(&tls->input);
    buf_free(&tls->output);
    free(tls->host);
    free(tls);
}

void tls_feed(struct tls *tls, struct slice bytes) {
    if (bytes.len == 0) return;
    if (!tls->fed) tls->foreign = bytes.data[0] != TLS_HANDSHAKE_BYTE && bytes.data[0] != TLS_ALERT_BYTE;
    tls->fed = true;
    buf_add_slice(&tls->input, bytes);
}

bool tls_has_input(const struct tls *tls) {
    return tls->input.len > 0;
}

struct buf *tls_output(struct tls *tls) {
    return &tls->output;
}

static void blame_certificate(const struct tls *tls, long verdict, struct err *err) {
    const char *reason = X509_verify_cert_error_string(verdict);
    switch (verdict) {
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
        err_fill(err, ERR_INVALID, "its certificate is not for \"%s\". Connect by a name that it lists",
                 tls->host);
        break;
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
        err_fill(err, ERR_NOT_FOUND, "its certificate is not from a trusted authority (%s)", reason);
        break;
    default:
        err_fill(err, ERR_INVALID, "its certificate is refused: %s", reason);
    }
}

static enum tls_state judge(struct tls *tls, int result, struct err *err) {
    int error = SSL_get_error(tls->ssl, result);
    if (error == SSL_ERROR_WANT_READ) return TLS_HUNGRY;
    if (error == SSL_ERROR_ZERO_RETURN && SSL_is_init_finished(tls->ssl)) return TLS_ENDED;
    tls->failed = true;
    if (ERR_GET_REASON(ERR_peek_last_error()) == SSL_R_CERTIFICATE_VERIFY_FAILED)
        blame_certificate(tls, SSL_get_verify_result(tls->ssl), err);
    else
        err_fill(err, ERR_INVALID, "TLS failed: %s", tls_last_reason());
    ERR_clear_error();
    return TLS_FAILED;
}

enum tls_state tls_shake(struct tls *tls, struct err *err) {
    if (tls->foreign) {
        tls->failed = true;
        err_fill(err, ERR_VERSION, "it does not speak TLS");
        return TLS_FAILED;
    }
    ERR_clear_error();
    int result = SSL_do_handshake(tls->ssl);
    return result == 1 ? TLS_READY : judge(tls, result, err);
}

enum tls_state tls_decrypt(struct tls *tls, struct buf *plain, struct err *err) {
    ERR_clear_error();
    tls->key_updates = 0;
    for (;;) {
        size_t got = 0;
        int result = SSL_read_ex(tls->ssl, buf_reserve(plain, TLS_RECORD_BYTES), TLS_RECORD_BYTES, &got);
        if (tls->key_updates > KEY_UPDATES_MAX) {
            tls->failed = true;
            err_fill(err, ERR_INVALID, "TLS failed: it updates its keys too often");
            return TLS_FAILED;
        }
        if (result != 1) return judge(tls, result, err);
        plain->len += got;
        if (!tls_has_input(tls)) return TLS_HUNGRY;
    }
}

int tls_encrypt(struct tls *tls, struct slice plain, struct err *err) {
    ERR_clear_error();
    if (SSL_write_ex(tls->ssl, plain.data, plain.len, &(size_t){0}) == 1) return 0;
    tls->failed = true;
    return err_set(err, ERR_INVALID, "TLS failed: %s", tls_last_reason());
}

void tls_finish(struct tls *tls) {
    if (!tls->failed && SSL_is_init_finished(tls->ssl)) SSL_shutdown(tls->ssl);
    ERR_clear_error();
}
