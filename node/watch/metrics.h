/* metrics.h: the figures of /metrics. docs/operations.md lists them, and a test holds it to that. */
#pragma once

#include "node/node.h"

void metrics_write(const struct node_parts *node, struct buf *text);
