/* pages.h: what a node serves on --http-port. None of it holds a key or a value. */
#pragma once

#include "base/http.h"
#include "node/node.h"

/* As http_open(). `*node` is read for each request, and has to be set once the loop runs. */
int pages_open(struct io *io, const char *address, struct node **node, struct http **http, struct err *err);
