//go:build linux && cgo

// Messages for statuses. They work without Go's runtime, and so in a forked child.

#define _GNU_SOURCE
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "private.h"

static const char *const descriptions[] = {
    [QUORLOCK_OK] = "success",
    [QUORLOCK_BUSY] = "lock is busy",
    [QUORLOCK_LOST] = "lock was lost",
    [QUORLOCK_NOT_HELD] = "lock is not held",
    [QUORLOCK_UNAVAILABLE] = "cluster is unavailable",
    [QUORLOCK_TIMED_OUT] = "timed out",
    [QUORLOCK_SESSION_EXPIRED] = "session expired",
    [QUORLOCK_CLOSED] = "client is closed",
    [QUORLOCK_INVALID] = "invalid request",
    [QUORLOCK_BAD_HANDLE] = "bad handle",
    [QUORLOCK_UNSUPPORTED] = "not supported by this version",
    [QUORLOCK_DENIED] = "permission denied",
    [QUORLOCK_FULL] = "limit reached",
    [QUORLOCK_LIMIT_MISMATCH] = "limit mismatch",
    [QUORLOCK_EXISTS] = "already exists",
    [QUORLOCK_NOT_FOUND] = "not found",
    [QUORLOCK_NOT_OWNER] = "not the object's owner",
    [QUORLOCK_VALUE_MISMATCH] = "object has another value",
    [QUORLOCK_FORKED] = "process was forked after the library had started",
    [QUORLOCK_FAILED] = "call failed",
};

const char *quorlock_strerror(int status)
{
    if (status < 0 || (size_t)status >= sizeof descriptions / sizeof descriptions[0]) {
        return "unknown status";
    }
    return descriptions[status];
}

// A key, and not a thread-local buffer: Go makes this library's thread-local storage
// static, and dlopen has only a few hundred bytes of that for all libraries.
static pthread_key_t last_error;
static bool have_key;

__attribute__((constructor)) static void create_key(void)
{
    have_key = pthread_key_create(&last_error, free) == 0;
}

void set_last_error(const char *text, size_t length)
{
    if (!have_key) {
        return;
    }
    char *previous = pthread_getspecific(last_error);
    char *copy = strndup(text, length);
    free(pthread_setspecific(last_error, copy) == 0 ? previous : copy);
}

const char *quorlock_last_error(void)
{
    const char *text = have_key ? pthread_getspecific(last_error) : NULL;
    return text ? text : "";
}
