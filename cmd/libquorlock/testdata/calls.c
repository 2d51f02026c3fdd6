// What each call does. These tests share one cluster, so each has names of its own.
#include "test.h"

#include <fcntl.h>
#include <poll.h>

static void a_lock_excludes_until_it_is_unlocked(void)
{
    quorlock_client client;
    OK(quorlock_connect(servers, CONFIG(.label = "my-client", .session_ttl_ms = PATIENCE_MS), &client));
    quorlock_hold first = must_lock(client, "plain", OPTIONS(.label = "my-hold"));
    quorlock_hold second = {0};
    uint64_t token = token_of(first);
    int64_t remaining_ms = 0;
    OK(quorlock_check(first, &remaining_ms));
    CHECK(remaining_ms > 0 && remaining_ms <= PATIENCE_MS);
    OK(quorlock_validate(client, "plain", token, NULL));
    OK(quorlock_validate(client, "plain", token, OPTIONS(.stale_ms = 1000)));
    ask("check-labels plain my-hold my-client");

    EXPECT(QUORLOCK_BUSY, quorlock_try_lock(client, "plain", NULL, &second));
    CHECK(last_error_has("\"plain\""));
    EXPECT(QUORLOCK_BUSY, quorlock_lock(client, "plain", NULL, 0, &second));
    EXPECT(QUORLOCK_BUSY, quorlock_lock(client, "plain", NULL, 2000, &second));
    CHECK(last_error_has("timed out") && second.id == 0);

    OK(quorlock_unlock(first));
    EXPECT(QUORLOCK_NOT_HELD, quorlock_validate(client, "plain", token, NULL));
    OK(quorlock_lock(client, "plain", NULL, INT64_MAX, &second)); // the waiter that gave up has gone
    CHECK(token_of(second) > token);
    OK(quorlock_close(client));
}

static void readers_share_and_a_semaphore_counts(void)
{
    quorlock_client client = connect_with(0);
    quorlock_hold hold;
    OK(quorlock_try_lock(client, "rw", OPTIONS(.flags = QUORLOCK_SHARED), &hold));
    OK(quorlock_try_lock(client, "rw", OPTIONS(.flags = QUORLOCK_SHARED), &hold));
    EXPECT(QUORLOCK_BUSY, quorlock_try_lock(client, "rw", NULL, &hold));

    OK(quorlock_try_lock(client, "permits", OPTIONS(.limit = 3, .weight = 2), &hold));
    EXPECT(QUORLOCK_BUSY, quorlock_try_lock(client, "permits", OPTIONS(.limit = 3, .weight = 2), &hold));
    EXPECT(QUORLOCK_LIMIT_MISMATCH, quorlock_try_lock(client, "permits", OPTIONS(.limit = 4), &hold));
    OK(quorlock_try_lock(client, "permits", OPTIONS(.limit = 3), &hold));
    EXPECT(QUORLOCK_BUSY, quorlock_try_lock(client, "permits", OPTIONS(.limit = 3), &hold));
    OK(quorlock_close(client));
}

static void a_ttl_can_be_extended(void)
{
    quorlock_client client = connect_with(QUORLOCK_CONNECT_LAZY);
    quorlock_hold hold = must_lock(client, "extended", OPTIONS(.ttl_ms = 20000));
    int64_t remaining_ms;
    OK(quorlock_check(hold, &remaining_ms));
    CHECK(remaining_ms <= 20000);
    OK(quorlock_extend(hold, 50000));
    OK(quorlock_check(hold, &remaining_ms));
    CHECK(remaining_ms > 20000);
    EXPECT(QUORLOCK_INVALID, quorlock_extend(hold, -1));
    OK(quorlock_close(client));
}

static bool readable(int fd, int timeout_ms)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, timeout_ms) == 1;
}

static void a_loss_is_reported_once(void)
{
    quorlock_client client = connect_with(0);
    quorlock_hold lost;
    int fd;
    OK(quorlock_loss_fd(client, &fd));
    OK(quorlock_unlock(must_lock(client, "released", OPTIONS(.flags = QUORLOCK_REPORT_LOSS))));
    quorlock_hold unwatched = must_lock(client, "unwatched", NULL);
    quorlock_hold broken = must_lock(client, "broken", OPTIONS(.flags = QUORLOCK_REPORT_LOSS));
    uint64_t token = token_of(broken);
    ask("break unwatched");
    EXPECT(QUORLOCK_TIMED_OUT, quorlock_next_loss(client, 20, &lost));
    CHECK(!readable(fd, 0));

    ask("break broken");
    CHECK(readable(fd, PATIENCE_MS));
    OK(quorlock_next_loss(client, 0, &lost));
    CHECK(lost.id == broken.id && !readable(fd, 0));
    EXPECT(QUORLOCK_TIMED_OUT, quorlock_next_loss(client, 0, &lost));
    EXPECT(QUORLOCK_LOST, quorlock_check(broken, NULL));
    EXPECT(QUORLOCK_LOST, quorlock_confirm(broken));
    CHECK(token_of(broken) == token);
    EXPECT(QUORLOCK_LOST, quorlock_unlock(broken));
    EXPECT(QUORLOCK_BAD_HANDLE, quorlock_unlock(broken));
    EXPECT(QUORLOCK_LOST, quorlock_unlock(unwatched));

    OK(quorlock_close(client));
    CHECK(fcntl(fd, F_GETFD) == -1);
}

static void an_expiry_is_a_loss(void)
{
    quorlock_client client = connect_with(0);
    const quorlock_options *brief = OPTIONS(.flags = QUORLOCK_REPORT_LOSS, .ttl_ms = 2000);
    quorlock_hold first = must_lock(client, "brief.1", brief), second = must_lock(client, "brief.2", brief), lost;
    OK(quorlock_next_loss(client, QUORLOCK_FOREVER, &lost));
    CHECK(lost.id == first.id || lost.id == second.id);
    EXPECT(QUORLOCK_LOST, quorlock_extend(lost, 1000));

    // Unlocking the other takes it off the queue.
    int fd;
    OK(quorlock_loss_fd(client, &fd));
    CHECK(readable(fd, PATIENCE_MS));
    EXPECT(QUORLOCK_LOST, quorlock_unlock(lost.id == first.id ? second : first));
    CHECK(!readable(fd, 0));
    EXPECT(QUORLOCK_TIMED_OUT, quorlock_next_loss(client, 0, &lost));
    OK(quorlock_close(client));
}

static void a_cached_lock_stays_until_another_asks(void)
{
    quorlock_client client = connect_with(0), other = connect_with(0);
    const quorlock_options *cached = OPTIONS(.flags = QUORLOCK_CACHED);
    quorlock_hold first = must_lock(client, "cached", cached), hold;
    uint64_t token = token_of(first);
    OK(quorlock_unlock(first));

    // Each use has a handle of its own, and excludes others as any hold does.
    quorlock_hold second = must_lock(client, "cached", cached);
    CHECK(second.id != first.id && token_of(second) == token);
    EXPECT(QUORLOCK_BAD_HANDLE, quorlock_unlock(first));
    OK(quorlock_check(second, NULL));
    EXPECT(QUORLOCK_BUSY, quorlock_try_lock(client, "cached", cached, &hold));
    OK(quorlock_unlock(second));

    quorlock_op op = {.kind = QUORLOCK_OP_TRY_LOCK, .name = "cached", .options = cached};
    OK(quorlock_batch(client, &op, 1, PATIENCE_MS));
    CHECK(op.token == token);
    op.kind = QUORLOCK_OP_UNLOCK;
    OK(quorlock_batch(client, &op, 1, PATIENCE_MS));

    hold = must_lock(other, "cached", cached);
    CHECK(token_of(hold) > token);
    EXPECT(QUORLOCK_BUSY, quorlock_try_lock(client, "cached", cached, &first));
    OK(quorlock_close(other));
    OK(quorlock_close(client));
}

static void cached_goes_with_other_terms_but_not_with_a_ttl(void)
{
    quorlock_client client = connect_with(0);
    quorlock_hold hold;
    uint64_t number;
    const quorlock_options *terms[] = {
        OPTIONS(.flags = QUORLOCK_CACHED | QUORLOCK_SHARED | QUORLOCK_RELEASE_ON_DISCONNECT, .label = "reader"),
        OPTIONS(.flags = QUORLOCK_CACHED | QUORLOCK_DURABLE, .limit = 3, .weight = 2),
    };
    for (size_t i = 0; i < COUNT(terms); i++) {
        const char *name = i ? "cached.permits" : "cached.shared";
        hold = must_lock(client, name, terms[i]);
        uint64_t token = token_of(hold);
        OK(quorlock_unlock(hold));
        CHECK(token_of(must_lock(client, name, terms[i])) == token);
    }
    EXPECT(QUORLOCK_INVALID, quorlock_try_lock(client, "k", OPTIONS(.flags = QUORLOCK_CACHED, .ttl_ms = 1000), &hold));
    EXPECT(QUORLOCK_INVALID, quorlock_sequence_next(client, "k", OPTIONS(.flags = QUORLOCK_CACHED), &number));
    EXPECT(QUORLOCK_INVALID, quorlock_connect(servers, CONFIG(.flags = QUORLOCK_CACHED), &client));
    OK(quorlock_close(client));
}

static void the_loss_of_a_cached_lock_is_reported_to_its_present_use(void)
{
    quorlock_client client = connect_with(0);
    const quorlock_options *watched = OPTIONS(.flags = QUORLOCK_CACHED | QUORLOCK_REPORT_LOSS);
    OK(quorlock_unlock(must_lock(client, "cached.broken", watched)));
    quorlock_hold hold = must_lock(client, "cached.broken", watched), lost;
    uint64_t token = token_of(hold);
    ask("break cached.broken");
    OK(quorlock_next_loss(client, PATIENCE_MS, &lost));
    CHECK(lost.id == hold.id);
    EXPECT(QUORLOCK_TIMED_OUT, quorlock_next_loss(client, 0, &lost));
    EXPECT(QUORLOCK_LOST, quorlock_unlock(hold));
    CHECK(token_of(must_lock(client, "cached.broken", watched)) > token);
    OK(quorlock_close(client));
}

static void a_batch_has_a_status_for_each_operation(void)
{
    quorlock_client client = connect_with(0), other = connect_with(0);
    quorlock_hold foreign = must_lock(other, "batch.foreign", NULL);
    quorlock_op ops[] = {
        {.kind = QUORLOCK_OP_TRY_LOCK, .name = "batch.a", .options = OPTIONS(.ttl_ms = 20000)},
        {.kind = QUORLOCK_OP_TRY_LOCK, .name = "batch.a", .hold = {7}, .token = 7},
        {.kind = QUORLOCK_OP_LOCK, .name = "batch.b", .options = OPTIONS(.flags = QUORLOCK_REPORT_LOSS)},
        {.kind = QUORLOCK_OP_LOCK, .name = "batch.foreign"},
        {.kind = QUORLOCK_OP_UNLOCK, .hold = foreign},
        {.kind = QUORLOCK_OP_EXTEND},
        {.kind = QUORLOCK_OP_LOCK},
        {.kind = 0},
        {.kind = 99},
    };
    const int statuses[] = {
        QUORLOCK_OK,         QUORLOCK_BUSY,    QUORLOCK_OK,      QUORLOCK_BUSY,        QUORLOCK_INVALID,
        QUORLOCK_BAD_HANDLE, QUORLOCK_INVALID, QUORLOCK_INVALID, QUORLOCK_UNSUPPORTED,
    };
    EXPECT(QUORLOCK_BUSY, quorlock_batch(client, ops, COUNT(ops), 0));
    CHECK(last_error_has("operation 1: "));
    for (size_t i = 0; i < COUNT(ops); i++) {
        EXPECT(statuses[i], ops[i].status);
    }
    CHECK(ops[0].token == token_of(ops[0].hold) && ops[1].hold.id == 0 && ops[1].token == 0);
    OK(quorlock_check(foreign, NULL));

    quorlock_hold lost;
    ask("break batch.b");
    OK(quorlock_next_loss(client, PATIENCE_MS, &lost));
    CHECK(lost.id == ops[2].hold.id);

    quorlock_op more[] = {
        {.kind = QUORLOCK_OP_EXTEND, .hold = ops[0].hold, .ttl_ms = 50000},
        {.kind = QUORLOCK_OP_LOCK, .name = "batch.foreign"},
        {.kind = QUORLOCK_OP_UNLOCK, .hold = lost},
    };
    int64_t remaining_ms;
    EXPECT(QUORLOCK_BUSY, quorlock_batch(client, more, COUNT(more), 2000));
    CHECK(last_error_has("operation 1: timed out"));
    EXPECT(QUORLOCK_LOST, more[2].status);
    EXPECT(QUORLOCK_BAD_HANDLE, quorlock_check(lost, NULL));
    OK(quorlock_check(ops[0].hold, &remaining_ms));
    CHECK(remaining_ms > 20000);

    // A batch that is refused as a whole leaves no earlier result in place, and unlocks nothing.
    quorlock_op refused[] = {ops[0], {.kind = QUORLOCK_OP_UNLOCK, .hold = ops[0].hold}};
    EXPECT(QUORLOCK_INVALID, quorlock_batch(client, refused, COUNT(refused), -2));
    CHECK(refused[0].status == QUORLOCK_INVALID && refused[0].hold.id == 0 && refused[1].status == QUORLOCK_INVALID);
    OK(quorlock_batch(client, &refused[1], 1, QUORLOCK_FOREVER));
    OK(quorlock_try_lock(other, "batch.a", NULL, &foreign));
    OK(quorlock_batch(client, NULL, 0, 0));
    EXPECT(QUORLOCK_INVALID, quorlock_batch(client, NULL, 1, 0));
    OK(quorlock_close(client));
    OK(quorlock_close(other));
}

static void a_batch_can_be_large_but_has_a_limit(void)
{
    enum { LARGE = 2000, MOST = 65536 };
    static quorlock_op ops[MOST + 1];
    static char names[LARGE][16];
    quorlock_client client = connect_with(0);
    for (int i = 0; i < LARGE; i++) {
        snprintf(names[i], sizeof names[i], "large.%d", i);
        ops[i] = (quorlock_op){.kind = QUORLOCK_OP_TRY_LOCK, .name = names[i]};
    }
    EXPECT(QUORLOCK_INVALID, quorlock_batch(client, ops, MOST + 1, 0));
    OK(quorlock_batch(client, ops, LARGE, 0));
    for (int i = 0; i < LARGE; i++) {
        ops[i].kind = QUORLOCK_OP_UNLOCK;
    }
    OK(quorlock_batch(client, ops, LARGE, 0));
    OK(quorlock_close(client));
}

static void objects_are_shared_words(void)
{
    quorlock_client owner = connect_with(0), user = connect_with(0);
    quorlock_object made, got, again;
    uint64_t value;
    EXPECT(QUORLOCK_NOT_FOUND, quorlock_object_get(user, "word", NULL, &got));
    OK(quorlock_object_create(owner, "word", UINT64_MAX, OPTIONS(.ttl_ms = PATIENCE_MS), &made));
    EXPECT(QUORLOCK_EXISTS, quorlock_object_create(user, "word", 0, NULL, &got));
    OK(quorlock_object_get(user, "word", NULL, &got));
    OK(quorlock_object_get(user, "word", NULL, &again));

    OK(quorlock_object_add(got, 3, OPTIONS(.once = "add"), &value));
    CHECK(value == UINT64_MAX);
    OK(quorlock_object_add(made, 3, OPTIONS(.once = "add"), NULL));
    EXPECT(QUORLOCK_VALUE_MISMATCH, quorlock_object_compare_and_swap(got, 5, 9, NULL, &value));
    CHECK(value == 2);
    OK(quorlock_object_compare_and_swap(got, 2, 9, NULL, NULL));
    OK(quorlock_object_load(made, &value));
    CHECK(value == 9);

    EXPECT(QUORLOCK_NOT_OWNER, quorlock_object_destroy(got));
    OK(quorlock_object_release(got));
    OK(quorlock_object_release(again));
    OK(quorlock_object_destroy(made));
    EXPECT(QUORLOCK_BAD_HANDLE, quorlock_object_load(made, &value));
    EXPECT(QUORLOCK_BAD_HANDLE, quorlock_object_load(got, &value));
    EXPECT(QUORLOCK_NOT_FOUND, quorlock_object_get(user, "word", NULL, &got));
    OK(quorlock_close(owner));
    OK(quorlock_close(user));
}

static void counters_and_sequences_need_no_set_up(void)
{
    quorlock_client client = connect_with(0);
    quorlock_object counter;
    uint64_t value = 1, next;
    OK(quorlock_object_counter(client, "visits", &counter));
    OK(quorlock_object_load(counter, &value));
    CHECK(value == 0);
    OK(quorlock_object_add(counter, 4, NULL, NULL));
    OK(quorlock_object_load(counter, &value));
    CHECK(value == 4);
    OK(quorlock_object_release(counter));

    OK(quorlock_sequence_next(client, "ids", NULL, &value));
    OK(quorlock_sequence_next(client, "ids", OPTIONS(.flags = QUORLOCK_DURABLE), &next));
    CHECK(value == 1 && next > value);
    OK(quorlock_close(client));
}

static void expect_bad_handles(quorlock_client client, quorlock_hold hold, quorlock_object object)
{
    quorlock_op op = {.kind = QUORLOCK_OP_TRY_LOCK, .name = "x"};
    uint64_t number;
    int fd;
    const int statuses[] = {
        quorlock_close(client),
        quorlock_try_lock(client, "x", NULL, &hold),
        quorlock_lock(client, "x", NULL, 1, &hold),
        quorlock_next_loss(client, 1, &hold),
        quorlock_loss_fd(client, &fd),
        quorlock_validate(client, "x", 1, NULL),
        quorlock_batch(client, &op, 1, 0),
        quorlock_object_create(client, "x", 0, NULL, &object),
        quorlock_object_get(client, "x", NULL, &object),
        quorlock_object_counter(client, "x", &object),
        quorlock_sequence_next(client, "x", NULL, &number),
        quorlock_unlock(hold),
        quorlock_extend(hold, 1),
        quorlock_confirm(hold),
        quorlock_token(hold, &number),
        quorlock_check(hold, NULL),
        quorlock_object_load(object, &number),
        quorlock_object_add(object, 1, NULL, NULL),
        quorlock_object_compare_and_swap(object, 0, 1, NULL, NULL),
        quorlock_object_release(object),
        quorlock_object_destroy(object),
    };
    for (size_t i = 0; i < COUNT(statuses); i++) {
        EXPECT(QUORLOCK_BAD_HANDLE, statuses[i]);
    }
    EXPECT(QUORLOCK_BAD_HANDLE, op.status);
}

static void expect_no_handle(uint64_t id)
{
    expect_bad_handles((quorlock_client){id}, (quorlock_hold){id}, (quorlock_object){id});
}

static void a_bad_handle_is_an_error(void)
{
    expect_no_handle(1); // before the library has started
    quorlock_client client = connect_with(0);
    quorlock_hold hold = must_lock(client, "handles", NULL);
    quorlock_object object;
    OK(quorlock_object_counter(client, "handles", &object));
    expect_no_handle(0);
    expect_no_handle(1);
    expect_no_handle(UINT64_MAX);
    expect_bad_handles((quorlock_client){hold.id}, (quorlock_hold){object.id}, (quorlock_object){client.id});

    OK(quorlock_close(client));
    quorlock_client next = connect_with(0);
    quorlock_hold next_hold;
    OK(quorlock_try_lock(next, "handles", NULL, &next_hold)); // closing released it
    expect_bad_handles(client, hold, object);
    OK(quorlock_check(next_hold, NULL));
    OK(quorlock_close(next));
}

static void a_bad_argument_is_an_error(void)
{
    quorlock_client client = connect_with(0), unused;
    quorlock_hold hold = must_lock(client, "arguments.held", NULL);
    quorlock_object object;
    uint64_t number;
    OK(quorlock_object_counter(client, "arguments", &object));
    const int statuses[] = {
        quorlock_connect(NULL, NULL, &unused),
        quorlock_connect("", NULL, &unused),
        quorlock_connect(servers, NULL, NULL),
        quorlock_connect(servers, &(quorlock_config){0}, &unused),
        quorlock_connect(servers, CONFIG(.flags = QUORLOCK_SHARED), &unused),
        quorlock_connect(servers, CONFIG(.flags = QUORLOCK_CONNECT_TCP | QUORLOCK_CONNECT_SHARED_MEMORY), &unused),
        quorlock_connect(servers, CONFIG(.session_ttl_ms = 1), &unused),
        quorlock_connect(servers, CONFIG(.timeout_ms = -1), &unused),
        quorlock_try_lock(client, NULL, NULL, &hold),
        quorlock_try_lock(client, "", NULL, &hold),
        quorlock_try_lock(client, "arguments", NULL, NULL),
        quorlock_try_lock(client, "arguments", &(quorlock_options){0}, &hold),
        quorlock_try_lock(client, "arguments", &(quorlock_options){.size = UINT32_MAX}, &hold),
        quorlock_try_lock(client, "arguments", OPTIONS(.flags = QUORLOCK_FAST | QUORLOCK_DURABLE), &hold),
        quorlock_try_lock(client, "arguments", OPTIONS(.flags = QUORLOCK_CONNECT_TCP), &hold),
        quorlock_try_lock(client, "arguments", OPTIONS(.flags = QUORLOCK_SHARED, .limit = 2), &hold),
        quorlock_try_lock(client, "arguments", OPTIONS(.ttl_ms = -1), &hold),
        quorlock_try_lock(client, "arguments", OPTIONS(.ttl_ms = INT64_MAX), &hold),
        quorlock_try_lock(client, "arguments", OPTIONS(.stale_ms = 1), &hold),
        quorlock_lock(client, "arguments", NULL, -2, &hold),
        quorlock_token(hold, NULL),
        quorlock_next_loss(client, 0, NULL),
        quorlock_loss_fd(client, NULL),
        quorlock_validate(client, NULL, 1, NULL),
        quorlock_validate(client, "arguments", 1, OPTIONS(.ttl_ms = 1)),
        quorlock_object_create(client, "arguments", 0, NULL, NULL),
        quorlock_object_get(client, "arguments", NULL, NULL),
        quorlock_object_counter(client, "arguments", NULL),
        quorlock_object_counter(client, NULL, &object),
        quorlock_object_load(object, NULL),
        quorlock_sequence_next(client, "arguments", NULL, NULL),
        quorlock_sequence_next(client, "arguments", OPTIONS(.flags = QUORLOCK_REPORT_LOSS), &number),
    };
    for (size_t i = 0; i < COUNT(statuses); i++) {
        fprintf(stderr, "call %zu\n", i);
        EXPECT(QUORLOCK_INVALID, statuses[i]);
    }
    EXPECT(QUORLOCK_INVALID, quorlock_validate(client, "arguments", 1, OPTIONS(.flags = QUORLOCK_FAST)));
    CHECK(last_error_has("option Fast does not apply"));
    EXPECT(QUORLOCK_INVALID, quorlock_validate(client, "arguments", 1, OPTIONS(.flags = QUORLOCK_DURABLE)));
    CHECK(last_error_has("option Durable does not apply"));
    OK(quorlock_try_lock(client, "arguments", NULL, &hold));
    OK(quorlock_close(client));
}

static void a_later_header_works_unless_its_additions_are_used(void)
{
    struct {
        quorlock_config known;
        uint64_t added;
    } config = {QUORLOCK_CONFIG_INIT, 1};
    struct {
        quorlock_options known;
        uint64_t added;
    } options = {QUORLOCK_OPTIONS_INIT, 1};
    config.known.size = sizeof config;
    options.known.size = sizeof options;
    quorlock_client client;
    quorlock_hold hold;

    EXPECT(QUORLOCK_UNSUPPORTED, quorlock_connect(servers, &config.known, &client));
    config.added = 0;
    OK(quorlock_connect(servers, &config.known, &client));
    EXPECT(QUORLOCK_UNSUPPORTED, quorlock_try_lock(client, "later", OPTIONS(.flags = 1 << 15), &hold));
    EXPECT(QUORLOCK_UNSUPPORTED, quorlock_try_lock(client, "later", &options.known, &hold));
    options.added = 0;
    OK(quorlock_try_lock(client, "later", &options.known, &hold));
    OK(quorlock_close(client));
}

static void *fail_on_a_null_name(void *client)
{
    quorlock_hold hold;
    CHECK(strcmp(quorlock_last_error(), "") == 0);
    EXPECT(QUORLOCK_INVALID, quorlock_try_lock(*(quorlock_client *)client, NULL, NULL, &hold));
    CHECK(last_error_has("the name is empty"));
    return NULL;
}

static void each_thread_has_its_own_last_error(void)
{
    quorlock_client client = connect_with(0);
    EXPECT(QUORLOCK_BAD_HANDLE, quorlock_unlock((quorlock_hold){0}));
    pthread_join(start_thread(fail_on_a_null_name, &client), NULL);
    CHECK(last_error_has("bad handle"));
    OK(quorlock_close(client));
}

static void every_status_has_a_description(void)
{
    const char *unknown = quorlock_strerror(-1);
    CHECK(strcmp(quorlock_strerror(QUORLOCK_FAILED + 1), unknown) == 0);
    for (int status = QUORLOCK_OK; status <= QUORLOCK_FAILED; status++) {
        CHECK(strcmp(quorlock_strerror(status), unknown) != 0);
    }
}

static void *wait_for_the_lock(void *client)
{
    quorlock_hold hold;
    EXPECT(QUORLOCK_CLOSED, quorlock_lock(*(quorlock_client *)client, "closing", NULL, QUORLOCK_FOREVER, &hold));
    return NULL;
}

static void closing_ends_a_wait(void)
{
    quorlock_client holder = connect_with(0), client = connect_with(0);
    must_lock(holder, "closing", NULL);
    pthread_t waiter = start_thread(wait_for_the_lock, &client);
    ask("await-waiter closing");
    pthread_cancel(waiter); // the call is no cancellation point, so it returns as usual
    OK(quorlock_close(client));
    void *result;
    pthread_join(waiter, &result);
    CHECK(result != PTHREAD_CANCELED);
    OK(quorlock_close(holder));
}

static atomic_int unlocks;

static void *race_to_unlock(void *hold)
{
    int status = quorlock_unlock(*(quorlock_hold *)hold);
    CHECK(status == QUORLOCK_OK || status == QUORLOCK_BAD_HANDLE);
    unlocks += status == QUORLOCK_OK;
    return NULL;
}

static void one_of_several_threads_unlocks(void)
{
    quorlock_client client = connect_with(0);
    for (int round = 1; round <= 20; round++) {
        quorlock_hold hold = must_lock(client, "raced", NULL);
        pthread_t threads[4];
        for (size_t i = 0; i < COUNT(threads); i++) {
            threads[i] = start_thread(race_to_unlock, &hold);
        }
        for (size_t i = 0; i < COUNT(threads); i++) {
            pthread_join(threads[i], NULL);
        }
        CHECK(unlocks == round);
    }
    OK(quorlock_close(client));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_lock_excludes_until_it_is_unlocked),
        TEST(readers_share_and_a_semaphore_counts),
        TEST(a_ttl_can_be_extended),
        TEST(a_loss_is_reported_once),
        TEST(an_expiry_is_a_loss),
        TEST(a_cached_lock_stays_until_another_asks),
        TEST(cached_goes_with_other_terms_but_not_with_a_ttl),
        TEST(the_loss_of_a_cached_lock_is_reported_to_its_present_use),
        TEST(a_batch_has_a_status_for_each_operation),
        TEST(a_batch_can_be_large_but_has_a_limit),
        TEST(objects_are_shared_words),
        TEST(counters_and_sequences_need_no_set_up),
        TEST(a_bad_handle_is_an_error),
        TEST(a_bad_argument_is_an_error),
        TEST(a_later_header_works_unless_its_additions_are_used),
        TEST(each_thread_has_its_own_last_error),
        TEST(every_status_has_a_description),
        TEST(closing_ends_a_wait),
        TEST(one_of_several_threads_unlocks),
    };
    return run_test(argc, argv, tests, COUNT(tests));
}
