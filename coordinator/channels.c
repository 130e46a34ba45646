/* A packet is the sender's incarnation, the receiver's, the number of the last packet received, its own
 * number (0 if it only acknowledges), and then the messages. */
#include "coordinator/channels.h"

#include "base/check.h"
#include "base/pack.h"
#include "base/ring.h"

#define RESEND_AFTER_MS 100
#define RESEND_AFTER_MAX_MS 1600
#define PACKET_BYTES (8 * MIB) /* A packet that has grown past this takes no further message. */

struct channel {
    member_id member;
    incarnation_id incarnation;
    struct buf open;              /* This turn's packet. */
    RING(struct buf) unconfirmed; /* Packets sent, up to number `sent`. */
    uint64_t sent, received;
    bool owes_ack;
    uint64_t waiting_since_ms, patience_ms;
    struct buf spare;
    struct list link;
};

struct channels {
    const struct site *site;
    struct channels_events events;
    void *ctx;
    enum message_kind kind;
    bool known_senders_only;
    struct list all;
    struct buf own, own_delivering, discarded;
};

struct channels *channels_new(const struct site *site, const struct channels_events *events, void *ctx) {
    struct channels *channels = NEW(struct channels);
    *channels = (struct channels){.site = site, .events = *events, .ctx = ctx, .kind = MESSAGE_CHANNEL};
    list_init(&channels->all);
    return channels;
}

void channels_set_apart(struct channels *channels, enum message_kind kind) {
    channels->kind = kind;
    channels->known_senders_only = true;
}

static struct channel *channel_at(struct list *link) {
    return CONTAINER_OF(link, struct channel, link);
}

static void channel_free(struct channel *channel) {
    for (size_t i = 0; i < channel->unconfirmed.count; i++) buf_free(RING_AT(&channel->unconfirmed, i));
    free(channel->unconfirmed.items);
    buf_free(&channel->open);
    buf_free(&channel->spare);
    list_remove(&channel->link);
    free(channel);
}

void channels_reset(struct channels *channels) {
    LIST_EACH(link, &channels->all) channel_free(channel_at(link));
    buf_clear(&channels->own);
}

void channels_free(struct channels *channels) {
    channels_reset(channels);
    buf_free(&channels->own);
    buf_free(&channels->own_delivering);
    buf_free(&channels->discarded);
    free(channels);
}

static struct channel *find(const struct channels *channels, incarnation_id incarnation) {
    LIST_EACH(link, &channels->all) {
        if (channel_at(link)->incarnation == incarnation) return channel_at(link);
    }
    return NULL;
}

static struct channel *add(struct channels *channels, member_id member, incarnation_id incarnation) {
    struct channel *channel = NEW(struct channel);
    *channel = (struct channel){.member = member, .incarnation = incarnation, .patience_ms = RESEND_AFTER_MS};
    list_push(&channels->all, &channel->link);
    return channel;
}

/* An incarnation newer than our ledger knows has not ended, as far as we can tell. */
static bool has_ended(const struct ledger *ledger, member_id id, incarnation_id incarnation) {
    const struct ledger_member *member = ledger_member(ledger, id);
    return member == NULL || incarnation < member->incarnation ||
           (incarnation == member->incarnation && member->fenced);
}

static void write_header(const struct channels *channels, struct channel *channel, uint64_t number,
                         struct buf *out) {
    pack_uint(out, channels->site->incarnation);
    pack_uint(out, channel->incarnation);
    pack_uint(out, channel->received);
    pack_uint(out, number);
    channel->owes_ack = false;
}

static void transmit(const struct channels *channels, const struct channel *channel,
                     const struct buf *packet) {
    peers_send(channels->site->peers, channel->member, LANE_REQUESTS, (uint8_t)channels->kind,
               buf_slice(packet));
}

static void send_open(const struct channels *channels, struct channel *channel) {
    transmit(channels, channel, &channel->open);
    if (channel->unconfirmed.count == 0) channel->waiting_since_ms = site_now_ms(channels->site);
    *RING_PUSH(&channel->unconfirmed) = channel->open;
    channel->open = buf_take(&channel->spare);
    channel->sent++;
}

struct buf *channels_to(struct channels *channels, incarnation_id to) {
    const struct site *site = channels->site;
    if (to == site->incarnation && to != 0) return &channels->own;
    struct channel *channel = find(channels, to);
    if (channel == NULL) {
        const struct ledger_member *member =
            site->incarnation != 0 ? ledger_incarnation(site->ledger, to) : NULL;
        if (!member_live(member)) {
            buf_clear(&channels->discarded);
            return &channels->discarded;
        }
        channel = add(channels, member->id, to);
    }
    if (channel->open.len > PACKET_BYTES) send_open(channels, channel);
    if (channel->open.len == 0) write_header(channels, channel, channel->sent + 1, &channel->open);
    return &channel->open;
}

bool channels_deliver_own(struct channels *channels) {
    if (channels->own.len == 0) return false;
    struct buf packet = channels->own;
    channels->own = channels->own_delivering;
    channels->own_delivering = packet;
    struct err err;
    int result =
        channels->events.on_packet(channels->ctx, channels->site->incarnation, buf_slice(&packet), &err);
    ASSERT(result == 0, "a node understands its own messages");
    buf_clear(&channels->own_delivering);
    return true;
}

bool channels_have_work(const struct channels *channels) {
    LIST_EACH(link, &channels->all) {
        if (channel_at(link)->open.len > 0) return true;
    }
    return channels->own.len > 0;
}

void channels_close_ended(struct channels *channels) {
    LIST_EACH(link, &channels->all) {
        struct channel *channel = channel_at(link);
        incarnation_id incarnation = channel->incarnation;
        if (!has_ended(channels->site->ledger, channel->member, incarnation)) continue;
        channel_free(channel);
        channels->events.on_closed(channels->ctx, incarnation);
    }
}

static void confirm(const struct channels *channels, struct channel *channel, uint64_t upto) {
    if (upto > channel->sent || upto + channel->unconfirmed.count <= channel->sent) return;
    while (upto + channel->unconfirmed.count > channel->sent) {
        buf_free(&channel->spare);
        channel->spare = *RING_AT(&channel->unconfirmed, 0);
        buf_clear(&channel->spare);
        RING_POP(&channel->unconfirmed);
    }
    channel->waiting_since_ms = site_now_ms(channels->site);
    channel->patience_ms = RESEND_AFTER_MS;
}

int channels_receive(struct channels *channels, member_id from, struct slice packet, struct err *err) {
    const struct site *site = channels->site;
    struct unpacker in = unpacker_of(packet);
    incarnation_id sender = unpack_uint(&in), receiver = unpack_uint(&in);
    uint64_t confirmed = unpack_uint(&in), number = unpack_uint(&in);
    if (in.failed || sender == 0 || receiver == 0) return err_set(err, ERR_CORRUPT, "malformed packet");
    if (receiver != site->incarnation || has_ended(site->ledger, from, sender)) return 0;
    if (channels->known_senders_only && ledger_incarnation(site->ledger, sender) == NULL) return 0;

    struct channel *channel = find(channels, sender);
    if (channel == NULL) channel = add(channels, from, sender);
    confirm(channels, channel, confirmed);
    if (number == 0) return 0;
    channel->owes_ack = true;
    if (number != channel->received + 1) {
        REACHED(site->io, "channel drops a packet that is repeated or out of order");
        return 0;
    }
    channel->received = number;
    return channels->events.on_packet(channels->ctx, sender, in.rest, err);
}

static void resend(const struct channels *channels, struct channel *channel) {
    for (size_t i = 0; i < channel->unconfirmed.count; i++) {
        transmit(channels, channel, RING_AT(&channel->unconfirmed, i));
    }
    channel->waiting_since_ms = site_now_ms(channels->site);
}

void channels_on_route(struct channels *channels, member_id member) {
    LIST_EACH(link, &channels->all) {
        if (channel_at(link)->member == member) resend(channels, channel_at(link));
    }
}

void channels_tick(struct channels *channels) {
    const struct site *site = channels->site;
    uint64_t now_ms = site_now_ms(site);
    LIST_EACH(link, &channels->all) {
        struct channel *channel = channel_at(link);
        /* Packets that still wait to leave this node are not lost. */
        if (peers_backlog(site->peers, channel->member, LANE_REQUESTS) > 0)
            channel->waiting_since_ms = now_ms;
        if (channel->unconfirmed.count > 0 && now_ms >= channel->waiting_since_ms + channel->patience_ms) {
            resend(channels, channel);
            channel->patience_ms = min_u64(2 * channel->patience_ms, RESEND_AFTER_MAX_MS);
        }
        if (channel->owes_ack) {
            buf_clear(&channels->discarded);
            write_header(channels, channel, 0, &channels->discarded);
            transmit(channels, channel, &channels->discarded);
        }
    }
}

void channels_flush(struct channels *channels) {
    LIST_EACH(link, &channels->all) {
        if (channel_at(link)->open.len > 0) send_open(channels, channel_at(link));
    }
}
