/* subsequence.h: the longest common subsequence of two strings, and the same one that Redis picks. */
#pragma once

#include "base/mem.h"
#include "base/slice.h"

/* Bytes of the subsequence that are neighbours in both strings. */
struct common_run {
    size_t in_a, in_b, length;
};

struct subsequence {
    size_t length;
    VEC(struct common_run) runs; /* From the ends of the strings to their starts. The caller frees it. */
};

/* Takes a.len * b.len / 64 steps, and at most a.len * b.len / 4 bytes. The caller bounds the product. */
struct subsequence subsequence_find(struct slice a, struct slice b);
