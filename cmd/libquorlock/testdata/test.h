// What the C tests share. A program is run as "PROGRAM TEST SERVERS", by library_test.go.
#ifndef TEST_H
#define TEST_H

#define _GNU_SOURCE
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <quorlock.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

// A time limit that only a fault reaches, even on a busy machine.
#define PATIENCE_MS 60000

#define CHECK(condition) check_true(condition, #condition, __FILE__, __LINE__)
#define EXPECT(status, call) check_status(status, call, #call, __FILE__, __LINE__)
#define OK(call) EXPECT(QUORLOCK_OK, call)
#define OPTIONS(...) (&(quorlock_options){.size = sizeof(quorlock_options), __VA_ARGS__})
#define CONFIG(...) (&(quorlock_config){.size = sizeof(quorlock_config), __VA_ARGS__})

static const char *servers;

static inline void check_true(bool ok, const char *text, const char *file, int line)
{
    if (!ok) {
        fprintf(stderr, "%s:%d: not true: %s\nlast error: %s\n", file, line, text, quorlock_last_error());
        _exit(1);
    }
}

static inline void check_status(int want, int got, const char *text, const char *file, int line)
{
    if (got != want) {
        fprintf(stderr, "%s:%d: %s\ngave \"%s\", not \"%s\"\nlast error: %s\n", file, line, text,
                quorlock_strerror(got), quorlock_strerror(want), quorlock_last_error());
        _exit(1);
    }
}

static inline bool last_error_has(const char *text)
{
    return strstr(quorlock_last_error(), text) != NULL;
}

// Has the Go test do something to the cluster, and waits until it has.
static inline void ask(const char *request)
{
    puts(request);
    fflush(stdout);
    CHECK(getchar() == '\n');
}

static inline quorlock_client connect_with(uint32_t flags)
{
    quorlock_client client;
    OK(quorlock_connect(servers, CONFIG(.flags = flags, .timeout_ms = PATIENCE_MS, .session_ttl_ms = PATIENCE_MS),
                        &client));
    return client;
}

static inline quorlock_hold must_lock(quorlock_client client, const char *name, const quorlock_options *options)
{
    quorlock_hold hold;
    OK(quorlock_lock(client, name, options, PATIENCE_MS, &hold));
    return hold;
}

static inline uint64_t token_of(quorlock_hold hold)
{
    uint64_t token;
    OK(quorlock_token(hold, &token));
    return token;
}

static inline pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, run, argument) == 0);
    return thread;
}

struct test {
    const char *name;
    void (*run)(void);
};

#define TEST(function) {#function, function}

// Runs the test that the arguments name, or with none lists them all.
static inline int run_test(int argc, char **argv, const struct test *tests, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (argc == 1) {
            puts(tests[i].name);
        } else if (argc == 3 && strcmp(argv[1], tests[i].name) == 0) {
            servers = argv[2];
            tests[i].run();
            return 0;
        }
    }
    return argc == 1 ? 0 : 2;
}

#endif
