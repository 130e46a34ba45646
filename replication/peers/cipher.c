/* cipher.c: X25519, keyed BLAKE2b and ChaCha20-Poly1305, all from libsodium. */
#include "replication/peers/cipher.h"

#include "replication/peers.h"

#include "base/mem.h"

#include <endian.h>
#include <sodium.h>

#define MAGIC "redoubt-peer\r\n"

enum {
    AT_VERSION = sizeof MAGIC - 1,
    AT_PUBLIC_KEY = AT_VERSION + 2,
};

_Static_assert(AT_PUBLIC_KEY + crypto_kx_PUBLICKEYBYTES == CIPHER_HELLO_BYTES, "the hello's layout");
_Static_assert(crypto_aead_chacha20poly1305_IETF_ABYTES == CIPHER_TAG_BYTES, "the frame's layout");

struct nonce {
    uint8_t bytes[crypto_aead_chacha20poly1305_IETF_NPUBBYTES];
};

void cipher_init(struct cipher *cipher, struct io *io, uint16_t version) {
    *cipher = (struct cipher){0};
    memcpy(cipher->hello, MAGIC, AT_VERSION);
    memcpy(cipher->hello + AT_VERSION, &(uint16_t){htole16(version)}, sizeof(uint16_t));
    uint8_t seed[crypto_kx_SEEDBYTES];
    io->random(io, seed, sizeof seed);
    crypto_kx_seed_keypair(cipher->hello + AT_PUBLIC_KEY, cipher->private_key, seed);
    sodium_memzero(seed, sizeof seed);
}

void cipher_wipe(struct cipher *cipher) {
    sodium_memzero(cipher, sizeof *cipher);
}

int cipher_check_hello(struct slice start, struct err *err) {
    if (memcmp(start.data, MAGIC, min_u64(start.len, AT_VERSION)) != 0) {
        return err_set(err, ERR_CORRUPT,
                       "it does not speak the peer protocol. Check that no peer address has been mixed up "
                       "with a client address");
    }
    if (start.len < AT_PUBLIC_KEY) return 0;
    uint16_t version;
    memcpy(&version, start.data + AT_VERSION, sizeof version);
    if (le16toh(version) >= PEER_PROTOCOL_OLDEST && le16toh(version) <= PEER_PROTOCOL_VERSION) return 0;
    return err_set(err, ERR_VERSION,
                   "it speaks version %u of the peer protocol, and this node version %d. Run the same "
                   "release on both",
                   le16toh(version), PEER_PROTOCOL_VERSION);
}

/* Replaces a key of the exchange, which proves nothing, by one that only holders of the secret can know. */
static void bind_key(uint8_t *key, const uint8_t *secret, bool from_dialer, const uint8_t *dialer_hello,
                     const uint8_t *listener_hello) {
    crypto_generichash_state hash;
    crypto_generichash_init(&hash, secret, PEERS_SECRET_BYTES, CIPHER_KEY_BYTES);
    crypto_generichash_update(&hash, (const uint8_t *)(from_dialer ? "D" : "L"), 1);
    crypto_generichash_update(&hash, dialer_hello, CIPHER_HELLO_BYTES);
    crypto_generichash_update(&hash, listener_hello, CIPHER_HELLO_BYTES);
    crypto_generichash_update(&hash, key, CIPHER_KEY_BYTES);
    crypto_generichash_final(&hash, key, CIPHER_KEY_BYTES);
    sodium_memzero(&hash, sizeof hash);
}

int cipher_agree(struct cipher *cipher, const uint8_t *secret, bool dialer, struct slice hello,
                 struct err *err) {
    const uint8_t *ours = cipher->hello;
    const uint8_t *theirs = (const uint8_t *)hello.data;
    int status = (dialer ? crypto_kx_client_session_keys : crypto_kx_server_session_keys)(
        cipher->receiving.key, cipher->sending.key, ours + AT_PUBLIC_KEY, cipher->private_key,
        theirs + AT_PUBLIC_KEY);
    sodium_memzero(cipher->private_key, sizeof cipher->private_key);
    if (status != 0) {
        return err_set(err, ERR_CORRUPT,
                       "it offers a public key that no node would make. Find out what runs there");
    }
    const uint8_t *first = dialer ? ours : theirs;
    const uint8_t *second = dialer ? theirs : ours;
    bind_key(cipher->sending.key, secret, dialer, first, second);
    bind_key(cipher->receiving.key, secret, !dialer, first, second);
    return 0;
}

static struct nonce next_nonce(struct cipher_direction *direction) {
    struct nonce nonce = {0};
    uint64_t number = direction->frames++;
    memcpy(nonce.bytes, &(uint64_t){htole64(number)}, sizeof number);
    return nonce;
}

size_t cipher_begin(struct buf *out) {
    buf_add(out, &(uint32_t){0}, CIPHER_LENGTH_BYTES);
    return out->len - CIPHER_LENGTH_BYTES;
}

void cipher_seal(struct cipher *cipher, struct buf *out, size_t start) {
    size_t text_bytes = out->len - start - CIPHER_LENGTH_BYTES;
    buf_reserve(out, CIPHER_TAG_BYTES);
    out->len += CIPHER_TAG_BYTES;
    uint8_t *length = (uint8_t *)out->data + start;
    uint8_t *text = length + CIPHER_LENGTH_BYTES;
    memcpy(length, &(uint32_t){htole32((uint32_t)text_bytes)}, CIPHER_LENGTH_BYTES);
    struct nonce nonce = next_nonce(&cipher->sending);
    crypto_aead_chacha20poly1305_ietf_encrypt(text, NULL, text, text_bytes, length, CIPHER_LENGTH_BYTES, NULL,
                                              nonce.bytes, cipher->sending.key);
}

size_t cipher_frame_bytes(const char *start) {
    uint32_t text_bytes;
    memcpy(&text_bytes, start, sizeof text_bytes);
    return CIPHER_LENGTH_BYTES + (size_t)le32toh(text_bytes) + CIPHER_TAG_BYTES;
}

bool cipher_open(struct cipher *cipher, struct slice frame, struct buf *text) {
    const uint8_t *length = (const uint8_t *)frame.data;
    size_t sealed_bytes = frame.len - CIPHER_LENGTH_BYTES;
    text->len = 0;
    uint8_t *to = (uint8_t *)buf_reserve(text, sealed_bytes);
    struct nonce nonce = next_nonce(&cipher->receiving);
    if (crypto_aead_chacha20poly1305_ietf_decrypt(to, NULL, NULL, length + CIPHER_LENGTH_BYTES, sealed_bytes,
                                                  length, CIPHER_LENGTH_BYTES, nonce.bytes,
                                                  cipher->receiving.key) != 0) {
        return false;
    }
    text->len = sealed_bytes - CIPHER_TAG_BYTES;
    return true;
}
