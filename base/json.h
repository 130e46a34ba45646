/* json.h: writes any bytes as a JSON string. */
#pragma once

#include "base/buf.h"

/* With its quotes. Bytes outside printable ASCII become \u00XX. */
void json_quote(struct buf *out, struct slice text);
