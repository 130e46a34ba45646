#include "base/real/tls_context.h"

#include "base/buf.h"
#include "base/check.h"
#include "base/mem.h"

#include <errno.h>
#include <openssl/err.h>
#include <stdbool.h>

#define FILE_BYTES (4 * MIB)
#define SECURITY_LEVEL 2 /* RSA from 2048 bits on, and no SHA-1. */
#define TLS12_CIPHERS "ECDHE+AESGCM:ECDHE+CHACHA20"

typedef int pem_use_fn(SSL_CTX *context, BIO *pem, struct err *err);
typedef int certificate_use_fn(SSL_CTX *context, X509 *certificate, size_t index, struct err *err);

const char *tls_last_reason(void) {
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    ERR_clear_error();
    return reason != NULL ? reason : "OpenSSL gives no reason";
}

static time_t seconds_of(const ASN1_TIME *time) {
    struct tm fields = {0};
    ASN1_TIME_to_tm(time, &fields);
    return timegm(&fields);
}

static const char *date_of(time_t seconds, char text[TLS_DATE_BYTES]) {
    strftime(text, TLS_DATE_BYTES, "%Y-%m-%d %H:%M UTC", gmtime_r(&seconds, &(struct tm){0}));
    return text;
}

uint64_t tls_context_expiry_s(SSL_CTX *context) {
    uint64_t first_s = (uint64_t)seconds_of(X509_get0_notAfter(SSL_CTX_get0_certificate(context)));
    STACK_OF(X509) *chain = NULL;
    SSL_CTX_get0_chain_certs(context, &chain);
    for (int i = 0; i < sk_X509_num(chain); i++)
        first_s = min_u64(first_s, (uint64_t)seconds_of(X509_get0_notAfter(sk_X509_value(chain, i))));
    return first_s;
}

const char *tls_context_expiry(SSL_CTX *context, char text[TLS_DATE_BYTES]) {
    return date_of((time_t)tls_context_expiry_s(context), text);
}

/* PEM is ASCII, so dropping all else undoes UTF-16 and byte-order marks. OpenSSL would silently skip a
 * certificate that follows a mark in the middle of a file. It also knows only lines that end in LF. */
static int read_ascii(const char *path, BIO *pem, struct err *err) {
    FILE *file = fopen(path, "rbe");
    if (file == NULL) return err_set(err, ERR_IO, "%s", strerror(errno));
    setvbuf(file, NULL, _IONBF, 0); /* Leaves no copy that we cannot wipe. */
    unsigned char part[4 * KIB];
    unsigned char last = 0;
    size_t total = 0, got;
    while (total <= FILE_BYTES && (got = fread(part, 1, sizeof part, file)) > 0) {
        int kept = 0;
        for (size_t i = 0; i < got; i++) {
            unsigned char byte = part[i];
            if (byte == 0 || byte >= 0x80) continue;
            if (byte != '\n' || last != '\r') part[kept++] = byte == '\r' ? '\n' : byte;
            last = byte;
        }
        BIO_write(pem, part, kept);
        total += got;
    }
    int status = ferror(file) ? err_set(err, ERR_IO, "%s", strerror(errno)) : 0;
    OPENSSL_cleanse(part, sizeof part);
    fclose(file);
    return total > FILE_BYTES ? err_set(err, ERR_INVALID, "it is over %zu MiB", FILE_BYTES / MIB) : status;
}

static int use_file(SSL_CTX *context, const char *role, const char *path, pem_use_fn *use, struct err *err) {
    BIO *pem = BIO_new(BIO_s_secmem());
    ASSERT(pem != NULL, "there is memory");
    int status = read_ascii(path, pem, err) == 0 ? use(context, pem, err) : -1;
    BIO_free(pem);
    ERR_clear_error();
    return status == 0 ? 0 : err_wrap(err, "%s file \"%s\"", role, path);
}

/* Without this, OpenSSL would ask on the terminal. */
// NOLINTNEXTLINE(readability-non-const-parameter): the type is OpenSSL's.
static int refuse_passphrase(char *out, int room, int writing, void *asked) {
    (void)out, (void)room, (void)writing;
    *(bool *)asked = true;
    return -1;
}

static int use_certificates(SSL_CTX *context, BIO *pem, certificate_use_fn *use, struct err *err) {
    for (size_t index = 0;; index++) {
        ERR_clear_error();
        X509 *certificate = PEM_read_bio_X509_AUX(pem, NULL, refuse_passphrase, &(bool){false});
        if (certificate == NULL && ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE)
            return err_set(err, ERR_CORRUPT, "certificate %zu in it is damaged: %s", index + 1,
                           tls_last_reason());
        if (certificate == NULL && index > 0) return 0;
        if (certificate == NULL)
            return err_set(err, ERR_INVALID,
                           "it holds no certificate in PEM format (\"-----BEGIN CERTIFICATE-----\")");
        int status = use(context, certificate, index, err);
        X509_free(certificate);
        if (status != 0) return -1;
    }
}

static int present(SSL_CTX *context, X509 *certificate, size_t index, struct err *err) {
    char which[48] = "the certificate", date[TLS_DATE_BYTES];
    if (index > 0) snprintf(which, sizeof which, "certificate %zu of the chain", index + 1);
    const ASN1_TIME *from = X509_get0_notBefore(certificate), *until = X509_get0_notAfter(certificate);
    if (X509_cmp_current_time(until) < 0)
        return err_set(err, ERR_INVALID, "%s expired on %s. Renew it", which,
                       date_of(seconds_of(until), date));
    if (X509_cmp_current_time(from) > 0)
        return err_set(err, ERR_INVALID, "%s is not valid before %s. Is this machine's clock right?", which,
                       date_of(seconds_of(from), date));
    long used = index == 0 ? SSL_CTX_use_certificate(context, certificate)
                           : SSL_CTX_add1_chain_cert(context, certificate);
    return used == 1 ? 0 : err_set(err, ERR_INVALID, "%s cannot be used: %s", which, tls_last_reason());
}

static int trust(SSL_CTX *context, X509 *certificate, size_t index, struct err *err) {
    if (X509_STORE_add_cert(SSL_CTX_get_cert_store(context), certificate) == 1) return 0;
    return err_set(err, ERR_INVALID, "certificate %zu cannot be used: %s", index + 1, tls_last_reason());
}

static int use_chain(SSL_CTX *context, BIO *pem, struct err *err) {
    return use_certificates(context, pem, present, err);
}

static int use_authorities(SSL_CTX *context, BIO *pem, struct err *err) {
    return use_certificates(context, pem, trust, err);
}

static int use_key(SSL_CTX *context, BIO *pem, struct err *err) {
    bool encrypted = false;
    EVP_PKEY *key = PEM_read_bio_PrivateKey(pem, NULL, refuse_passphrase, &encrypted);
    if (key == NULL && encrypted)
        return err_set(err, ERR_INVALID,
                       "the key is encrypted. Decrypt it with \"openssl pkey -in FILE -out NEW\", and let "
                       "only the node's user read that");
    if (key == NULL) return err_set(err, ERR_INVALID, "it holds no intact private key in PEM format");
    int status = 0;
    if (X509_check_private_key(SSL_CTX_get0_certificate(context), key) != 1)
        status = err_set(err, ERR_INVALID,
                         "the key does not belong to the certificate, which must come first in its file");
    else if (SSL_CTX_use_PrivateKey(context, key) != 1)
        status = err_set(err, ERR_INVALID, "the key cannot be used: %s", tls_last_reason());
    EVP_PKEY_free(key);
    return status;
}

static int make_context(const SSL_METHOD *method, SSL_CTX **context, struct err *err) {
    SSL_CTX *made = *context = SSL_CTX_new(method);
    if (made == NULL) return err_set(err, ERR_IO, "cannot start OpenSSL: %s", tls_last_reason());
    /* The system's openssl.cnf may ask for more. */
    if (SSL_CTX_get_min_proto_version(made) < TLS1_2_VERSION)
        SSL_CTX_set_min_proto_version(made, TLS1_2_VERSION);
    if (SSL_CTX_get_security_level(made) < SECURITY_LEVEL) SSL_CTX_set_security_level(made, SECURITY_LEVEL);
    /* A renegotiation would be a handshake on the loop. */
    SSL_CTX_set_options(made, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(made, SSL_MODE_RELEASE_BUFFERS);
    return 0;
}

static int discard(SSL_CTX **context) {
    SSL_CTX_free(*context);
    *context = NULL;
    return -1;
}

int tls_context_for_server(const char *cert_path, const char *key_path, SSL_CTX **context, struct err *err) {
    if (make_context(TLS_server_method(), context, err) != 0) return -1;
    SSL_CTX_set_cipher_list(*context, TLS12_CIPHERS);
    /* No resumption: it would keep state, or a key that opens past sessions, for connections that last. */
    SSL_CTX_set_options(*context, SSL_OP_NO_TICKET);
    SSL_CTX_set_num_tickets(*context, 0);
    SSL_CTX_set_session_cache_mode(*context, SSL_SESS_CACHE_OFF);
    if (use_file(*context, "certificate", cert_path, use_chain, err) != 0) return discard(context);
    return use_file(*context, "key", key_path, use_key, err) == 0 ? 0 : discard(context);
}

int tls_context_for_client(const char *ca_path, SSL_CTX **context, struct err *err) {
    if (make_context(TLS_client_method(), context, err) != 0) return -1;
    SSL_CTX_set_verify(*context, SSL_VERIFY_PEER, NULL);
    /* Whatever the user names is trusted, also an intermediate authority or the server's own certificate. */
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(*context), X509_V_FLAG_PARTIAL_CHAIN);
    if (ca_path != NULL)
        return use_file(*context, "CA", ca_path, use_authorities, err) == 0 ? 0 : discard(context);
    SSL_CTX_set_default_verify_paths(*context);
    return 0;
}
