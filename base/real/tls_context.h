/* tls_context.h: OpenSSL's settings for one side of TLS, made from PEM files.
 *
 * Both sides speak TLS 1.2 and up. These calls read files, and may run on any thread. Errors name the file
 * and the cause. Release a context with SSL_CTX_free(); sessions keep theirs alive. */
#pragma once

#include "base/err.h"

#include <openssl/ssl.h>

#define TLS_DATE_BYTES 32

/* `cert_path` holds the server's certificate, then those that lead to the authority. */
int tls_context_for_server(const char *cert_path, const char *key_path, SSL_CTX **context, struct err *err);
/* Trusts the certificates of `ca_path`, or with NULL the system's. */
int tls_context_for_client(const char *ca_path, SSL_CTX **context, struct err *err);
/* When the first certificate of a server's chain to expire does so, in seconds since 1970. */
uint64_t tls_context_expiry_s(SSL_CTX *context);
/* The same for people. Returns `text`. */
const char *tls_context_expiry(SSL_CTX *context, char text[TLS_DATE_BYTES]);
/* Why this thread's last call of OpenSSL failed. It empties the thread's queue of errors. */
const char *tls_last_reason(void);
