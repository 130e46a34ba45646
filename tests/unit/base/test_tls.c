/* A server's end of TLS, against OpenSSL's client in memory. */
#include "base/real/tls.h"
#include "tests/unit/base/suite.h"

#include <openssl/ssl.h>

TestSuite(tls, .timeout = SUITE_TIMEOUT_SECONDS);

struct pair {
    struct tls *server;
    SSL *client;
    struct buf plain;
    struct err err;
};

static SSL_CTX *self_signed_context(void) {
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    X509_gmtime_adj(X509_getm_notBefore(certificate), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 3600);
    X509_set_pubkey(certificate, key);
    X509_sign(certificate, key, EVP_sha256());
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    cr_assert_eq(SSL_CTX_use_cert_and_key(context, certificate, key, NULL, 1), 1);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return context;
}

static void exchange(struct pair *pair) {
    char *bytes = NULL;
    long len = BIO_get_mem_data(SSL_get_wbio(pair->client), &bytes);
    tls_feed(pair->server, (struct slice){bytes, (size_t)len});
    BIO_reset(SSL_get_wbio(pair->client));
    struct buf *answer = tls_output(pair->server);
    if (answer->len > 0) BIO_write(SSL_get_rbio(pair->client), answer->data, (int)answer->len);
    buf_clear(answer);
}

static void connect_pair(struct pair *pair) {
    SSL_CTX *context = self_signed_context();
    *pair = (struct pair){.server = tls_accept(context), .client = SSL_new(context)};
    SSL_CTX_free(context);
    SSL_set_bio(pair->client, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    for (enum tls_state state = TLS_HUNGRY; state != TLS_READY;) {
        SSL_connect(pair->client);
        exchange(pair);
        state = tls_shake(pair->server, &pair->err);
        cr_assert_neq(state, TLS_FAILED, "%s", pair->err.text);
    }
}

static enum tls_state send_after_key_updates(struct pair *pair, size_t count) {
    for (size_t i = 0; i < count; i++) {
        cr_assert_eq(SSL_key_update(pair->client, SSL_KEY_UPDATE_NOT_REQUESTED), 1);
        cr_assert_eq(SSL_do_handshake(pair->client), 1);
    }
    cr_assert_eq(SSL_write(pair->client, "x", 1), 1);
    exchange(pair);
    return tls_decrypt(pair->server, &pair->plain, &pair->err);
}

Test(tls, keys_may_be_updated_again_and_again_but_not_in_a_flood) {
    struct pair pair;
    connect_pair(&pair);
    for (size_t i = 0; i < 20; i++) cr_assert_eq(send_after_key_updates(&pair, 1), TLS_HUNGRY);
    cr_assert_eq(pair.plain.len, 20);
    cr_assert_eq(send_after_key_updates(&pair, 100), TLS_FAILED);
    cr_assert_str_eq(pair.err.text, "TLS failed: it updates its keys too often");
    tls_free(pair.server);
    SSL_free(pair.client);
    buf_free(&pair.plain);
}
