// What the library's C and Go files share. None of it is exported.
#ifndef QUORLOCK_PRIVATE_H
#define QUORLOCK_PRIVATE_H

#include <stdbool.h>

#include "quorlock.h"

// Starts Go's runtime, the first time. Returns false in a forked child.
bool runtime_start(void);

// Reports whether Go code may be called.
bool runtime_running(void);

// Fails a call because the runtime is not running, and returns the status.
int runtime_refuse(void);

// Copies text, which need not end with a NUL, for quorlock_last_error.
void set_last_error(const char *text, size_t length);

#endif
