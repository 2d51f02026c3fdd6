/*
 * The C client of Quorlock, a replicated lock service.
 *
 *     cc program.c $(pkg-config --cflags --libs quorlock)
 *
 * Results. Every call returns QUORLOCK_OK, which is zero, or another status.
 * It writes its results only if it succeeds, unless it says otherwise.
 *
 * Memory. Strings end with a NUL. The library keeps no pointer that it is
 * given, and returns no memory that the caller must free.
 *
 * Threads. Any thread may make any call, with any handle, at any time. Each
 * successful lock call is a holder of its own, so threads that share a client
 * exclude each other. No call is a cancellation point.
 *
 * Signals. No call may be made from a signal handler, and no signal interrupts
 * one. A handler that is installed after the first quorlock_connect must have
 * SA_ONSTACK. SIGPIPE may be ignored, but must not be set to SIG_DFL after it.
 *
 * Fork. The library does nothing until the first quorlock_connect, so a child
 * that is forked before then may use it. In a child that is forked later, calls
 * return QUORLOCK_FORKED until it execs. The parent keeps its holds.
 *
 * Compatibility. A program keeps working with every later libquorlock.so.1.
 * Those may add calls, flags, statuses, and fields at the end of the structs
 * that begin with their size. Treat an unknown status as a failure.
 */
#ifndef QUORLOCK_H
#define QUORLOCK_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Statuses ---- */

enum {
    QUORLOCK_OK = 0,
    QUORLOCK_BUSY = 1,            /* others have the lock */
    QUORLOCK_LOST = 2,            /* the hold ended against your will: stop the work */
    QUORLOCK_NOT_HELD = 3,        /* no current hold has that token */
    QUORLOCK_UNAVAILABLE = 4,     /* no leader answered; a change to an object may have been made */
    QUORLOCK_TIMED_OUT = 5,       /* the call's own time limit ran out, for no other known reason */
    QUORLOCK_SESSION_EXPIRED = 6, /* all holds are lost; the client opens a new session by itself */
    QUORLOCK_CLOSED = 7,          /* the client was closed during the call */
    QUORLOCK_INVALID = 8,         /* a bad argument, or options that do not go together */
    QUORLOCK_BAD_HANDLE = 9,      /* the handle has been freed, or never was one */
    QUORLOCK_UNSUPPORTED = 10,    /* this library, or the cluster, is too old for the request */
    QUORLOCK_DENIED = 11,         /* a credential is refused, or does not allow the request */
    QUORLOCK_FULL = 12,           /* a limit of the cluster or the client is reached */
    QUORLOCK_LIMIT_MISMATCH = 13, /* the name is in use with another number of permits */
    QUORLOCK_EXISTS = 14,         /* there is such an object already */
    QUORLOCK_NOT_FOUND = 15,      /* there is no such object */
    QUORLOCK_NOT_OWNER = 16,      /* the object belongs to another client */
    QUORLOCK_VALUE_MISMATCH = 17, /* the object does not have the expected value */
    QUORLOCK_FORKED = 18,         /* the process was forked after the library had started */
    QUORLOCK_FAILED = 19          /* anything else */
};

/* Returns a fixed description of a status. It is never NULL. */
const char *quorlock_strerror(int status);

/*
 * Returns the details of this thread's last failed call, for people to read.
 * The text is never NULL, and lasts until the thread's next call or its end.
 */
const char *quorlock_last_error(void);

/* ---- Handles ---- */

/*
 * A handle is a number that is never zero and never used twice. Copy it and
 * compare it freely. A bad or freed one gives QUORLOCK_BAD_HANDLE.
 */
typedef struct quorlock_client { uint64_t id; } quorlock_client;
typedef struct quorlock_hold { uint64_t id; } quorlock_hold;
typedef struct quorlock_object { uint64_t id; } quorlock_object;

/* ---- Flags and options ---- */

enum {
    /* Answer from the leader's memory, and commit moments later. See quorlock_confirm. */
    QUORLOCK_FAST = 1 << 0,
    /* Answer once a quorum has the change on disk. This is the default for locks. */
    QUORLOCK_DURABLE = 1 << 1,
    /* Take a read lock. Readers and writers are served in order of arrival. */
    QUORLOCK_SHARED = 1 << 2,
    /* End the hold half a second after the connection closes, and not with the session. */
    QUORLOCK_RELEASE_ON_DISCONNECT = 1 << 3,
    /* If the hold is lost, pass it to quorlock_next_loss. */
    QUORLOCK_REPORT_LOSS = 1 << 4,
    /*
     * After the unlock, the client keeps the lock until anyone else asks for it or it has been
     * unused for 5 s. Meanwhile a lock call with the same name and options sends nothing, and
     * gets a new handle with the same token. It does not go with ttl_ms.
     */
    QUORLOCK_CACHED = 1 << 5,

    /* By default a client uses shared memory while the leader is on its host, and otherwise TCP. */
    QUORLOCK_CONNECT_TCP = 1 << 16,
    QUORLOCK_CONNECT_SHARED_MEMORY = 1 << 17,
    /* Connect when a call needs it. A client that only validates then opens no session. */
    QUORLOCK_CONNECT_LAZY = 1 << 18
};

/*
 * Varies a call. Start from QUORLOCK_OPTIONS_INIT, or pass NULL for none. Zero
 * leaves a field unset. An option that does not apply to the call is
 * QUORLOCK_INVALID, and one from a later header is QUORLOCK_UNSUPPORTED.
 */
typedef struct quorlock_options {
    uint32_t size;     /* sizeof(quorlock_options) */
    uint32_t flags;
    int64_t ttl_ms;    /* ends a hold this long after its grant; an object's lease */
    uint32_t limit;    /* makes the name a semaphore with this many permits */
    uint32_t weight;   /* takes this many of them, and not one */
    const char *label; /* shown with the hold in listings */
    int64_t stale_ms;  /* lets a node validate from a view this old, without asking the leader */
    const char *once;  /* a change that is repeated with this key within ten minutes applies once */
} quorlock_options;

#define QUORLOCK_OPTIONS_INIT {sizeof(quorlock_options), 0, 0, 0, 0, NULL, 0, NULL}

/* A time limit that never runs out. */
#define QUORLOCK_FOREVER (-1)

/* ---- Clients ---- */

/* Start from QUORLOCK_CONFIG_INIT, or pass NULL for the defaults. Zero leaves a field unset. */
typedef struct quorlock_config {
    uint32_t size;          /* sizeof(quorlock_config) */
    uint32_t flags;         /* QUORLOCK_CONNECT_*; QUORLOCK_FAST makes that the default for locks */
    int64_t session_ttl_ms; /* how long holds outlive a client that is dead or cut off: 10 s */
    int64_t timeout_ms;     /* how long a call with no time limit of its own seeks a leader: 10 s */
    const char *label;      /* shown to administrators, beside the host and process id */

    /* Credentials: an access token or a file with one, or else PEM files. */
    const char *token;
    const char *token_file;
    const char *ca_file;
    const char *crl_file;
    const char *cert_file;
    const char *key_file;        /* unless the key is in cert_file */
    const char *passphrase_file; /* for an encrypted key */
    const char *server_name;     /* expected in nodes' certificates, in place of the host dialled */
} quorlock_config;

#define QUORLOCK_CONFIG_INIT \
    {sizeof(quorlock_config), 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL}

/*
 * Opens a session. servers is one or more of HOST or HOST:PORT, between commas,
 * and any one node will do. The client follows the leader through failures,
 * renews its session in the background, and retries what is safe to retry.
 */
int quorlock_connect(const char *servers, const quorlock_config *config, quorlock_client *client);

/*
 * Ends the session, which releases its holds, and ends other threads' calls on
 * the client. Whatever the status, it frees the client's handle and those of
 * its holds and objects. A failure means that the holds last for the session's TTL.
 */
int quorlock_close(quorlock_client client);

/* ---- Locks ---- */

/*
 * Takes a lock, or returns QUORLOCK_BUSY if that would need waiting. The hold
 * must be given to quorlock_unlock, even once it is lost.
 * Options: the flags but QUORLOCK_CONNECT_*, ttl_ms, limit, weight, label.
 */
int quorlock_try_lock(quorlock_client client, const char *name, const quorlock_options *options,
                      quorlock_hold *hold);

/*
 * Waits its turn for a lock. timeout_ms bounds the whole call, or is
 * QUORLOCK_FOREVER; zero is quorlock_try_lock. When the time runs out the status
 * says why: QUORLOCK_BUSY, QUORLOCK_UNAVAILABLE, or else QUORLOCK_TIMED_OUT.
 * A call that fails leaves neither a hold nor a place in the queue.
 */
int quorlock_lock(quorlock_client client, const char *name, const quorlock_options *options,
                  int64_t timeout_ms, quorlock_hold *hold);

/*
 * Releases a hold, and frees its handle whatever the status. QUORLOCK_LOST means
 * that it had been lost. With no leader, the release goes on in the background.
 */
int quorlock_unlock(quorlock_hold hold);

/* Moves the end of a hold that has a TTL to ttl_ms from now, unless it is later already. */
int quorlock_extend(quorlock_hold hold, int64_t ttl_ms);

/* Waits until a fast hold is durable. From then on it survives the leader's death. */
int quorlock_confirm(quorlock_hold hold);

/*
 * Gives the fencing token, which is higher than that of every earlier grant.
 * The uses of a lock that stays in the cache are one grant.
 */
int quorlock_token(quorlock_hold hold, uint64_t *token);

/*
 * Returns QUORLOCK_OK while the hold may be trusted, by the clock at this moment.
 * It turns to QUORLOCK_LOST, for good, before the hold's lease lets anyone else
 * in. It sends no message. remaining_ms, unless NULL, gets the time for which
 * the hold will last if nothing more is heard from the cluster.
 */
int quorlock_check(quorlock_hold hold, int64_t *remaining_ms);

/*
 * Gives a lost hold that was taken with QUORLOCK_REPORT_LOSS, or waits for one.
 * Each is given once, to one thread, unless it is unlocked first. It returns
 * QUORLOCK_TIMED_OUT after timeout_ms, which may be zero or QUORLOCK_FOREVER.
 */
int quorlock_next_loss(quorlock_client client, int64_t timeout_ms, quorlock_hold *hold);

/*
 * Gives a file descriptor, for poll or epoll, that is readable while
 * quorlock_next_loss has a hold to give. Do not read or close it, and stop
 * polling it before quorlock_close, which closes it.
 */
int quorlock_loss_fd(quorlock_client client, int *fd);

/*
 * Returns QUORLOCK_OK if token is that of a current hold on name, and
 * QUORLOCK_NOT_HELD if it is not. Any other status leaves that unknown.
 * Options: stale_ms.
 */
int quorlock_validate(quorlock_client client, const char *name, uint64_t token,
                      const quorlock_options *options);

/* ---- Batches ---- */

enum {
    QUORLOCK_OP_TRY_LOCK = 1,
    QUORLOCK_OP_LOCK = 2,
    QUORLOCK_OP_UNLOCK = 3,
    QUORLOCK_OP_EXTEND = 4
};

/* One operation of a batch. Its size is fixed. */
typedef struct quorlock_op {
    int32_t kind;                    /* in: QUORLOCK_OP_* */
    int32_t status;                  /* out */
    const char *name;                /* in, to lock */
    const quorlock_options *options; /* in, to lock; ignored by the others */
    int64_t ttl_ms;                  /* in, to extend */
    quorlock_hold hold;              /* in, to unlock or extend; out of a lock, zero if that fails */
    uint64_t token;                  /* out of a lock, likewise */
} quorlock_op;

/*
 * Sends up to 65,536 operations in one write, and waits for all of them, with
 * timeout_ms as for quorlock_lock. They run in order, and none is undone because
 * another fails. Each gets its own status, and the call returns the first that
 * is not QUORLOCK_OK. So after a failure, unlock the holds that were granted.
 * An unlock frees its handle, unless the hold is another client's or the client,
 * the count or the time limit is bad. Then nothing has been done for it.
 */
int quorlock_batch(quorlock_client client, quorlock_op *ops, size_t count, int64_t timeout_ms);

/* ---- 64-bit objects and sequences ---- */

/*
 * Makes an object, which this client owns and refers to. With a lease, it goes
 * when that has run out and no client refers to it; without, when it is
 * destroyed. Objects have names of their own, apart from locks, and operations
 * on them are linearizable. Options: ttl_ms, once.
 */
int quorlock_object_create(quorlock_client client, const char *name, uint64_t value,
                           const quorlock_options *options, quorlock_object *object);

/*
 * Refers to an object. A client has one reference, however many handles it has.
 * Options: ttl_ms, which lengthens the lease; once.
 */
int quorlock_object_get(quorlock_client client, const char *name, const quorlock_options *options,
                        quorlock_object *object);

/*
 * Gives a handle on whichever object has the name, with no message and no
 * reference. If there is none it reads as zero, and its first change makes it.
 */
int quorlock_object_counter(quorlock_client client, const char *name, quorlock_object *object);

/* Gives the object's value. */
int quorlock_object_load(quorlock_object object, uint64_t *value);

/* Adds delta, modulo 2^64. before, unless NULL, gets the value before. Options: once. */
int quorlock_object_add(quorlock_object object, uint64_t delta, const quorlock_options *options,
                        uint64_t *before);

/*
 * Sets the value to desired if it is expected, or returns QUORLOCK_VALUE_MISMATCH.
 * In both cases found, unless NULL, gets the value before. Options: once.
 */
int quorlock_object_compare_and_swap(quorlock_object object, uint64_t expected, uint64_t desired,
                                     const quorlock_options *options, uint64_t *found);

/* Drops the client's reference, if it has one, and frees the handle whatever the status. */
int quorlock_object_release(quorlock_object object);

/*
 * Ends an object, and frees the handle if that succeeds. Only the owner may, or
 * anyone once the owner's session has ended. Other clients that refer to the
 * object can use it until they release it or its lease runs out.
 */
int quorlock_object_destroy(quorlock_object object);

/*
 * Gives the next number of a sequence. Numbers start at 1, are unique and rise,
 * and may skip after a failure. Options: QUORLOCK_FAST, which is the default
 * here, QUORLOCK_DURABLE, once.
 */
int quorlock_sequence_next(quorlock_client client, const char *name, const quorlock_options *options,
                           uint64_t *number);

#ifdef __cplusplus
}
#endif

#endif
