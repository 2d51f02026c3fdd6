//go:build linux && cgo

// Go's runtime normally starts when its library is loaded. Its threads would then be
// missing from every process that forks to become a daemon or a worker, and would take
// the signals that a program blocks for sigwait. So it starts at the first connect.

#define _GNU_SOURCE
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/resource.h>

#include "_cgo_export.h"
#include "private.h"

enum runtime_state { NOT_STARTED, RUNNING, FORKED };
static _Atomic enum runtime_state state;

// Go's constructor, which runtime.ld keeps from the loader. It is absent from the
// executables of "go build" and "go test", which are linked without that script.
extern void (*const go_constructor[])(int, char **) __attribute__((weak, visibility("hidden")));

// Go finds the environment and the kernel's auxiliary vector behind argv.
static int loader_argc;
static char **loader_argv;

__attribute__((constructor)) static void save_arguments(int argc, char **argv)
{
    loader_argc = argc;
    loader_argv = argv;
}

static void mark_forked(void)
{
    state = FORKED;
}

static void start(void)
{
    pthread_atfork(NULL, NULL, mark_forked);

    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);

    // Go's threads inherit this mask, which leaves signals to the program's own threads.
    sigset_t all, mask;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask);

    // Go takes SIGURG, although it is built not to preempt with it. It also raises the
    // limit on open files, which a program that uses select relies on. Both are put back.
    struct sigaction urgent;
    struct rlimit files;
    sigaction(SIGURG, NULL, &urgent);
    getrlimit(RLIMIT_NOFILE, &files);

    if (go_constructor) {
        go_constructor[0](loader_argc, loader_argv);
    }
    goAwaitRuntime();

    setrlimit(RLIMIT_NOFILE, &files);
    urgent.sa_flags |= SA_ONSTACK; // as Go has done to the program's other handlers
    sigaction(SIGURG, &urgent, NULL);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    pthread_setcancelstate(cancel_state, NULL);
    state = RUNNING;
}

bool runtime_start(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (state == NOT_STARTED) {
        pthread_once(&once, start);
    }
    return runtime_running();
}

bool runtime_running(void)
{
    return state == RUNNING;
}

int runtime_refuse(void)
{
    bool forked = state == FORKED;
    const char *why = forked ? "this process was forked after its parent's first quorlock_connect; "
                               "fork before that call, or exec"
                             : "bad handle: quorlock_connect has not been called";
    set_last_error(why, strlen(why));
    return forked ? QUORLOCK_FORKED : QUORLOCK_BAD_HANDLE;
}
