// The C side of BenchmarkCycles: "bench SERVERS THREADS BATCH TIMEOUT_MS CACHED". For
// each number on its input, every thread makes that many rounds, and then it prints a line.
#include "test.h"

enum { MOST = 256 };

static quorlock_client client;
static const quorlock_options *options;
static long batch_size, timeout_ms, rounds;

// A stall of the machine can lose a fast hold.
static void check_cycle(int status)
{
    CHECK(status == QUORLOCK_OK || status == QUORLOCK_LOST);
}

static void cycle(const char *name)
{
    quorlock_hold hold;
    int status = quorlock_lock(client, name, options, timeout_ms, &hold);
    check_cycle(status == QUORLOCK_OK ? quorlock_unlock(hold) : status);
}

static void run_batch(quorlock_op *ops, int32_t kind)
{
    for (long i = 0; i < batch_size; i++) {
        ops[i].kind = kind;
    }
    int status = quorlock_batch(client, ops, (size_t)batch_size, timeout_ms);
    if (status != QUORLOCK_BAD_HANDLE) { // of a lock that was lost before it was granted
        check_cycle(status);
    }
}

static void *work(void *thread)
{
    char names[MOST][48];
    quorlock_op ops[MOST];
    for (long i = 0; i < batch_size; i++) {
        snprintf(names[i], sizeof names[i], "c.%ld.%ld", *(long *)thread, i);
        ops[i] = (quorlock_op){.name = names[i]};
    }
    for (long round = 0; round < rounds; round++) {
        if (batch_size == 1) {
            cycle(ops[0].name);
        } else {
            run_batch(ops, QUORLOCK_OP_LOCK);
            run_batch(ops, QUORLOCK_OP_UNLOCK);
        }
    }
    return NULL;
}

int main(int argc, char **argv)
{
    CHECK(argc == 6);
    servers = argv[1];
    long count = atol(argv[2]), numbers[MOST];
    batch_size = atol(argv[3]);
    timeout_ms = atol(argv[4]);
    options = strcmp(argv[5], "true") == 0 ? OPTIONS(.flags = QUORLOCK_CACHED) : NULL;
    CHECK(count <= MOST && batch_size <= MOST);
    client = connect_with(QUORLOCK_FAST | QUORLOCK_CONNECT_SHARED_MEMORY);
    while (scanf("%ld", &rounds) == 1) {
        pthread_t threads[MOST];
        for (long i = 0; i < count; i++) {
            numbers[i] = i;
            threads[i] = start_thread(work, &numbers[i]);
        }
        for (long i = 0; i < count; i++) {
            pthread_join(threads[i], NULL);
        }
        puts("done");
        fflush(stdout);
    }
    return quorlock_close(client);
}
