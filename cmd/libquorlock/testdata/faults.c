// Tests that harm their cluster, and so have one each.
#include "test.h"

enum { THREADS = 6, ROUNDS = 20 };

struct worker {
    quorlock_client client;
    atomic_int rounds;
};

static atomic_bool finished;

// What a resource that checks tokens knows.
static pthread_mutex_t resource = PTHREAD_MUTEX_INITIALIZER;
static uint64_t highest_token;
static quorlock_hold latest_hold;
static quorlock_client latest_client;

static quorlock_options options = QUORLOCK_OPTIONS_INIT;

// A fast hold may be lost in a failover, but no two holds may be good at once.
static void use_resource(quorlock_client client, quorlock_hold hold)
{
    pthread_mutex_lock(&resource);
    if (quorlock_check(hold, NULL) == QUORLOCK_OK) {
        bool may_repeat = (options.flags & QUORLOCK_CACHED) && client.id == latest_client.id;
        CHECK(token_of(hold) > highest_token || (may_repeat && token_of(hold) == highest_token));
        CHECK(quorlock_check(latest_hold, NULL) != QUORLOCK_OK);
        highest_token = token_of(hold);
        latest_hold = hold;
        latest_client = client;
    }
    pthread_mutex_unlock(&resource);
}

static bool fast;

static void *work(void *argument)
{
    struct worker *worker = argument;
    while (!finished) {
        quorlock_hold hold;
        int status = quorlock_lock(worker->client, "resource", &options, PATIENCE_MS, &hold);
        if (status == QUORLOCK_OK) {
            use_resource(worker->client, hold);
            usleep(200); // so that a second holder would meet this one
            status = quorlock_unlock(hold);
            worker->rounds++;
        }
        CHECK(status == QUORLOCK_OK || (fast && status == QUORLOCK_LOST));
    }
    return NULL;
}

static void await_progress(struct worker *workers)
{
    for (int i = 0; i < THREADS; i++) {
        for (int goal = workers[i].rounds + ROUNDS; workers[i].rounds < goal;) {
            usleep(1000);
        }
    }
}

static void lock_through_a_leader_kill(uint32_t flags)
{
    const quorlock_client clients[] = {connect_with(flags), connect_with(flags | QUORLOCK_CONNECT_TCP)};
    quorlock_hold kept = must_lock(clients[0], "kept", OPTIONS(.flags = QUORLOCK_DURABLE));
    static struct worker workers[THREADS];
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) {
        workers[i].client = clients[i % 2];
        threads[i] = start_thread(work, &workers[i]);
    }
    await_progress(workers);
    ask("kill-leader");
    await_progress(workers);
    finished = true;
    for (int i = 0; i < THREADS; i++) {
        pthread_join(threads[i], NULL);
    }
    CHECK(highest_token > token_of(kept));
    OK(quorlock_validate(clients[1], "kept", token_of(kept), NULL));
    OK(quorlock_unlock(kept));
    OK(quorlock_close(clients[0]));
    OK(quorlock_close(clients[1]));
}

static void threads_lock_through_a_leader_kill(void)
{
    lock_through_a_leader_kill(0);
}

static void threads_take_fast_locks_through_a_leader_kill(void)
{
    fast = true;
    lock_through_a_leader_kill(QUORLOCK_FAST);
}

static void threads_take_cached_locks_through_a_leader_kill(void)
{
    options.flags = QUORLOCK_CACHED;
    lock_through_a_leader_kill(0);
}

static void a_confirmed_fast_hold_outlasts_its_leader(void)
{
    quorlock_client client = connect_with(0);
    quorlock_hold hold;
    int status;
    do { // a stall of the machine can lose a fast hold
        OK(quorlock_lock(client, "fast", OPTIONS(.flags = QUORLOCK_FAST), PATIENCE_MS, &hold));
        status = quorlock_confirm(hold);
    } while (status == QUORLOCK_LOST);
    OK(status);
    ask("kill-leader");
    OK(quorlock_validate(client, "fast", token_of(hold), NULL));
    OK(quorlock_unlock(hold));
    OK(quorlock_close(client));
}

// The clients' own time-outs are a day, so only the call's limit can end it.
static void without_a_cluster_calls_end_and_holds_are_lost(void)
{
    quorlock_client patient, brief;
    quorlock_hold lost;
    OK(quorlock_connect(servers, CONFIG(.timeout_ms = 86400000, .session_ttl_ms = 86400000), &patient));
    OK(quorlock_connect(servers, CONFIG(.session_ttl_ms = 3000), &brief));
    quorlock_hold hold = must_lock(brief, "held", OPTIONS(.flags = QUORLOCK_REPORT_LOSS));
    ask("kill-all");
    EXPECT(QUORLOCK_UNAVAILABLE, quorlock_lock(patient, "free", NULL, 500, &lost));
    EXPECT(QUORLOCK_UNAVAILABLE, quorlock_connect(servers, CONFIG(.timeout_ms = 200), &patient));
    OK(quorlock_next_loss(brief, PATIENCE_MS, &lost));
    CHECK(lost.id == hold.id);
    EXPECT(QUORLOCK_LOST, quorlock_check(hold, NULL));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(threads_lock_through_a_leader_kill),
        TEST(threads_take_fast_locks_through_a_leader_kill),
        TEST(threads_take_cached_locks_through_a_leader_kill),
        TEST(a_confirmed_fast_hold_outlasts_its_leader),
        TEST(without_a_cluster_calls_end_and_holds_are_lost),
    };
    return run_test(argc, argv, tests, COUNT(tests));
}
