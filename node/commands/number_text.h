/* number_text.h: the text in which counters are stored, in strings and in a hash's fields. */
#pragma once

#include "base/slice.h"

#define INTEGER_BYTES 20 /* A sign and 19 digits. */
#define FLOAT_BYTES 5120 /* Any long double fits, written without an exponent. */

/* Writes from the end of `text` backwards. */
struct slice format_integer(int64_t number, char text[INTEGER_BYTES]);
/* Whatever strtold() takes, but for NaN, leading space and what is too large or too small to hold. */
bool parse_float(struct slice bytes, long double *number);
/* To 17 decimal places, without the zeroes at the end. */
struct slice format_float(long double number, char text[FLOAT_BYTES]);
