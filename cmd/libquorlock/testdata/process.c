// How the library gets on with fork, signals and the rest of its process.
#include "test.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

static bool file_has(const char *path, const char *text)
{
    FILE *file = fopen(path, "r");
    CHECK(file != NULL);
    bool found = false;
    for (char line[512]; fgets(line, sizeof line, file);) {
        found |= strstr(line, text) != NULL;
    }
    fclose(file);
    return found;
}

// Returns the wait status of a child that runs a function.
static int in_child(void (*run)(void))
{
    pid_t child = fork();
    if (child == 0) {
        run();
        exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    return status;
}

static void handle(int signal, void (*handler)(int), int flags)
{
    CHECK(sigaction(signal, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, NULL) == 0);
}

static void nothing_starts_before_connect(void)
{
    struct sigaction action;
    EXPECT(QUORLOCK_BAD_HANDLE, quorlock_unlock((quorlock_hold){0}));
    CHECK(file_has("/proc/self/status", "Threads:\t1\n"));
    CHECK(sigaction(SIGPIPE, NULL, &action) == 0 && !(action.sa_flags & SA_SIGINFO));
}

static void lock_once(void)
{
    quorlock_client client = connect_with(0);
    OK(quorlock_unlock(must_lock(client, "once", NULL)));
    OK(quorlock_close(client));
}

static void children_forked_before_connect_can_lock(void)
{
    CHECK(in_child(lock_once) == 0);
    CHECK(in_child(lock_once) == 0);
    lock_once();
}

static void lock_and_exit(void)
{
    quorlock_client client;
    OK(quorlock_connect(servers, CONFIG(.session_ttl_ms = 86400000), &client));
    must_lock(client, "exit.kept", NULL);
    must_lock(client, "exit.released", OPTIONS(.flags = QUORLOCK_RELEASE_ON_DISCONNECT));
}

static void an_exit_leaves_holds_to_their_session_or_their_connection(void)
{
    CHECK(in_child(lock_and_exit) == 0);
    quorlock_client client = connect_with(0);
    quorlock_hold hold = must_lock(client, "exit.released", NULL);
    EXPECT(QUORLOCK_BUSY, quorlock_try_lock(client, "exit.kept", NULL, &hold));
    OK(quorlock_close(client));
}

// Servers overwrite these strings to change what ps shows.
static void the_environment_may_be_overwritten_before_connect(void)
{
    CHECK(unsetenv("PATH") == 0);
    for (char **variable = environ; *variable; variable++) {
        memset(*variable, 'x', strlen(*variable));
    }
    CHECK(clearenv() == 0);
    lock_once();
}

static quorlock_client parent_client;
static quorlock_hold parent_hold;

static void be_refused(void)
{
    quorlock_client client;
    quorlock_op op = {.kind = QUORLOCK_OP_UNLOCK, .hold = parent_hold};
    EXPECT(QUORLOCK_FORKED, quorlock_check(parent_hold, NULL));
    EXPECT(QUORLOCK_FORKED, quorlock_unlock(parent_hold));
    EXPECT(QUORLOCK_FORKED, quorlock_batch(parent_client, &op, 1, 0));
    EXPECT(QUORLOCK_FORKED, op.status);
    EXPECT(QUORLOCK_FORKED, quorlock_close(parent_client));
    EXPECT(QUORLOCK_FORKED, quorlock_connect(servers, NULL, &client));
    CHECK(last_error_has("fork before"));
}

static void exec_and_lock(void)
{
    execl("/proc/self/exe", "process", "children_forked_before_connect_can_lock", servers, (char *)NULL);
    CHECK(false);
}

static void a_child_forked_later_is_refused_until_it_execs(void)
{
    parent_client = connect_with(0);
    parent_hold = must_lock(parent_client, "parent", NULL);
    CHECK(in_child(be_refused) == 0);
    CHECK(in_child(exec_and_lock) == 0);
    OK(quorlock_validate(parent_client, "parent", token_of(parent_hold), NULL));
    OK(quorlock_unlock(parent_hold));
    OK(quorlock_close(parent_client));
}

// If one of the library's threads took the signal, it would end the process.
static void sigwait_gets_a_signal_that_is_blocked_after_connect(void)
{
    quorlock_client client = connect_with(0);
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &set, NULL);
    kill(getpid(), SIGTERM);
    OK(quorlock_unlock(must_lock(client, "sigwait", NULL)));
    int signal;
    CHECK(sigwait(&set, &signal) == 0 && signal == SIGTERM);
    OK(quorlock_close(client));
}

static atomic_int handled;
static atomic_bool finished;

static void count_signal(int signal)
{
    volatile char deep[16 << 10]; // more than a goroutine's stack
    for (size_t i = 0; i < sizeof deep; i += 64) {
        deep[i] = (char)signal;
    }
    handled += deep[0] == signal;
}

static void *send_signals(void *target)
{
    while (!finished) {
        pthread_kill(*(pthread_t *)target, SIGUSR1);
        pthread_kill(*(pthread_t *)target, SIGUSR2);
        usleep(100);
    }
    return NULL;
}

static void handlers_run_during_calls_and_interrupt_none(void)
{
    handle(SIGUSR1, count_signal, 0);
    quorlock_client client = connect_with(0);
    handle(SIGUSR2, count_signal, SA_ONSTACK);
    pthread_t self = pthread_self(), sender = start_thread(send_signals, &self);
    for (uint64_t number; handled < 2000;) {
        OK(quorlock_sequence_next(client, "signalled", NULL, &number));
    }
    quorlock_hold hold = must_lock(client, "signalled", NULL);
    EXPECT(QUORLOCK_TIMED_OUT, quorlock_next_loss(client, 50, &hold));
    finished = true;
    pthread_join(sender, NULL);
    OK(quorlock_close(client));
}

static void the_program_keeps_sigurg_its_mask_and_its_file_limit(void)
{
    struct rlimit files;
    sigset_t before, after;
    CHECK(getrlimit(RLIMIT_NOFILE, &files) == 0);
    files.rlim_cur = 256;
    CHECK(setrlimit(RLIMIT_NOFILE, &files) == 0);
    handle(SIGURG, count_signal, 0);
    pthread_sigmask(SIG_SETMASK, NULL, &before);

    // Enough work for collections, in which Go would preempt with SIGURG.
    quorlock_client client = connect_with(0);
    for (int i = 0; i < 200000; i++) {
        EXPECT(QUORLOCK_INVALID, quorlock_try_lock(client, "", NULL, &parent_hold));
    }
    CHECK(handled == 0);
    raise(SIGURG);
    CHECK(handled == 1);

    CHECK(getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur == 256);
    pthread_sigmask(SIG_SETMASK, NULL, &after);
    for (int signal = 1; signal < SIGRTMIN; signal++) {
        CHECK(sigismember(&before, signal) == sigismember(&after, signal));
    }
    OK(quorlock_close(client));
}

static void exit_with_42(int signal)
{
    (void)signal;
    _exit(42);
}

static int *volatile nowhere;

static void crash(void)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    lock_once();
    *nowhere = 1;
}

static void crash_with_a_handler(void)
{
    handle(SIGSEGV, exit_with_42, 0);
    crash();
}

static void write_to_a_broken_pipe(void)
{
    int ends[2];
    handle(SIGPIPE, SIG_DFL, 0);
    lock_once();
    CHECK(pipe(ends) == 0 && close(ends[0]) == 0);
    CHECK(write(ends[1], "x", 1) == -1);
}

static void the_programs_own_faults_have_their_usual_effect(void)
{
    int status = in_child(crash);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV);
    status = in_child(crash_with_a_handler);
    CHECK(WIFEXITED(status) && WEXITSTATUS(status) == 42);
    status = in_child(write_to_a_broken_pipe);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGPIPE);
}

static void shared_memory_is_used_unless_tcp_is_asked_for(void)
{
    quorlock_client tcp = connect_with(QUORLOCK_CONNECT_TCP);
    CHECK(!file_has("/proc/self/maps", "quorlock-ring"));
    quorlock_client automatic = connect_with(0);
    CHECK(file_has("/proc/self/maps", "quorlock-ring"));
    OK(quorlock_close(tcp));
    OK(quorlock_close(automatic));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(nothing_starts_before_connect),
        TEST(children_forked_before_connect_can_lock),
        TEST(an_exit_leaves_holds_to_their_session_or_their_connection),
        TEST(the_environment_may_be_overwritten_before_connect),
        TEST(a_child_forked_later_is_refused_until_it_execs),
        TEST(sigwait_gets_a_signal_that_is_blocked_after_connect),
        TEST(handlers_run_during_calls_and_interrupt_none),
        TEST(the_program_keeps_sigurg_its_mask_and_its_file_limit),
        TEST(the_programs_own_faults_have_their_usual_effect),
        TEST(shared_memory_is_used_unless_tcp_is_asked_for),
    };
    return run_test(argc, argv, tests, COUNT(tests));
}
