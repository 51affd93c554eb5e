/* The part of the GenTL 1.5 binary interface that the test producer speaks. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define EXPORT __attribute__((visibility("default"))) int32_t

typedef void *Handle;

enum { /* results */
    OK = 0, NOT_IMPLEMENTED = -1003, IN_USE = -1004, ACCESS_DENIED = -1005, BAD_HANDLE = -1006,
    BAD_ID = -1007, IO_ERROR = -1010, TIMEOUT = -1011, NOT_AVAILABLE = -1014, BAD_ADDRESS = -1015,
    TOO_SMALL = -1016, BAD_INDEX = -1017, EXHAUSTED = -1020,
};

enum { /* types of an answer */
    STRING = 1, INT32 = 5, UINT32 = 6, UINT64 = 8, POINTER = 10, BOOL8 = 11, SIZE = 12,
};

/* Every query ends with these three parameters. A null `out` asks only for the size. */
#define ANSWER int32_t *type, void *out, size_t *size

int32_t answer(ANSWER, int32_t its_type, const void *value, size_t its_size);
int32_t answer_text(ANSWER, const char *text);

#define REPLY(its_type, c_type, value) answer(type, out, size, its_type, &(c_type){value}, sizeof(c_type))
#define REPLY_TEXT(text) answer_text(type, out, size, text)
