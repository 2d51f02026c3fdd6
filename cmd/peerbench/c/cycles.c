// One thread's fast cycles on shared memory: "cycles SERVERS WARM_UP_NS LENGTH_NS" prints
// how many it made in that length. PEERBENCH_TOKEN has the access token, if any.
#include <quorlock.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static void check(int status)
{
    if (status != QUORLOCK_OK) {
        fprintf(stderr, "%s\n", quorlock_last_error());
        exit(1);
    }
}

static int64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

// Like the Go side, it reads the clock in every cycle, and does not count the one that straddles the end.
static long drive(quorlock_client client, int64_t length_ns)
{
    long cycles = -1;
    for (int64_t end = now_ns() + length_ns; now_ns() < end; cycles++) {
        quorlock_hold hold;
        check(quorlock_lock(client, "bench-c", NULL, QUORLOCK_FOREVER, &hold));
        check(quorlock_unlock(hold));
    }
    return cycles;
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        fprintf(stderr, "usage: cycles SERVERS WARM_UP_NS LENGTH_NS\n");
        return 2;
    }
    quorlock_config config = QUORLOCK_CONFIG_INIT;
    config.flags = QUORLOCK_FAST | QUORLOCK_CONNECT_SHARED_MEMORY;
    config.token = getenv("PEERBENCH_TOKEN");
    quorlock_client client;
    check(quorlock_connect(argv[1], &config, &client));
    drive(client, atoll(argv[2]));
    printf("%ld\n", drive(client, atoll(argv[3])));
    check(quorlock_close(client));
    return 0;
}
