/* request_state.h: how far a wish to add or remove a member has got. The numbers are part of the peer
 * protocol. */
#pragma once

enum request_state {
    REQUEST_DONE,
    REQUEST_UNDER_WAY,
    REQUEST_WAITS, /* Nothing has begun, for a reason that may pass. */
    REQUEST_REFUSED,
};
