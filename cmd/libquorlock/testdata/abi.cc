// What programs built with the first header rely on. Add to it, and never change a line.
// It is C++, to show that the header is that too.
#include <quorlock.h>

#include <type_traits>

static_assert(QUORLOCK_OK == 0 && QUORLOCK_BUSY == 1 && QUORLOCK_LOST == 2 && QUORLOCK_NOT_HELD == 3);
static_assert(QUORLOCK_UNAVAILABLE == 4 && QUORLOCK_TIMED_OUT == 5 && QUORLOCK_SESSION_EXPIRED == 6);
static_assert(QUORLOCK_CLOSED == 7 && QUORLOCK_INVALID == 8 && QUORLOCK_BAD_HANDLE == 9);
static_assert(QUORLOCK_UNSUPPORTED == 10 && QUORLOCK_DENIED == 11 && QUORLOCK_FULL == 12);
static_assert(QUORLOCK_LIMIT_MISMATCH == 13 && QUORLOCK_EXISTS == 14 && QUORLOCK_NOT_FOUND == 15);
static_assert(QUORLOCK_NOT_OWNER == 16 && QUORLOCK_VALUE_MISMATCH == 17 && QUORLOCK_FORKED == 18);
static_assert(QUORLOCK_FAILED == 19 && QUORLOCK_FOREVER == -1);

static_assert(QUORLOCK_FAST == 1 && QUORLOCK_DURABLE == 2 && QUORLOCK_SHARED == 4);
static_assert(QUORLOCK_RELEASE_ON_DISCONNECT == 8 && QUORLOCK_REPORT_LOSS == 16);
static_assert(QUORLOCK_CACHED == 32);
static_assert(QUORLOCK_CONNECT_TCP == 0x10000 && QUORLOCK_CONNECT_SHARED_MEMORY == 0x20000);
static_assert(QUORLOCK_CONNECT_LAZY == 0x40000);
static_assert(QUORLOCK_OP_TRY_LOCK == 1 && QUORLOCK_OP_LOCK == 2 && QUORLOCK_OP_UNLOCK == 3 && QUORLOCK_OP_EXTEND == 4);

using text = const char *;
using client = quorlock_client;
using hold = quorlock_hold;
using object = quorlock_object;
using options = const quorlock_options *;

#define FIELD(record, offset, type, name) \
    static_assert(offsetof(record, name) == offset && std::is_same_v<decltype(record::name), type>)

static_assert(sizeof(client) == 8 && sizeof(hold) == 8 && sizeof(object) == 8 && sizeof(quorlock_op) == 48);
FIELD(client, 0, uint64_t, id);
FIELD(hold, 0, uint64_t, id);
FIELD(object, 0, uint64_t, id);

// Padding could have any value, which a later library would take for a field.
static_assert(std::has_unique_object_representations_v<quorlock_options>);
static_assert(std::has_unique_object_representations_v<quorlock_config>);

FIELD(quorlock_options, 0, uint32_t, size);
FIELD(quorlock_options, 4, uint32_t, flags);
FIELD(quorlock_options, 8, int64_t, ttl_ms);
FIELD(quorlock_options, 16, uint32_t, limit);
FIELD(quorlock_options, 20, uint32_t, weight);
FIELD(quorlock_options, 24, text, label);
FIELD(quorlock_options, 32, int64_t, stale_ms);
FIELD(quorlock_options, 40, text, once);

FIELD(quorlock_config, 0, uint32_t, size);
FIELD(quorlock_config, 4, uint32_t, flags);
FIELD(quorlock_config, 8, int64_t, session_ttl_ms);
FIELD(quorlock_config, 16, int64_t, timeout_ms);
FIELD(quorlock_config, 24, text, label);
FIELD(quorlock_config, 32, text, token);
FIELD(quorlock_config, 40, text, token_file);
FIELD(quorlock_config, 48, text, ca_file);
FIELD(quorlock_config, 56, text, crl_file);
FIELD(quorlock_config, 64, text, cert_file);
FIELD(quorlock_config, 72, text, key_file);
FIELD(quorlock_config, 80, text, passphrase_file);
FIELD(quorlock_config, 88, text, server_name);

FIELD(quorlock_op, 0, int32_t, kind);
FIELD(quorlock_op, 4, int32_t, status);
FIELD(quorlock_op, 8, text, name);
FIELD(quorlock_op, 16, options, options);
FIELD(quorlock_op, 24, int64_t, ttl_ms);
FIELD(quorlock_op, 32, hold, hold);
FIELD(quorlock_op, 40, uint64_t, token);

// Each pointer needs the function's exact type, and its symbol in the library.
#define CALL(result, name, ...) result (*name##_call)(__VA_ARGS__) = quorlock_##name

CALL(text, strerror, int);
CALL(text, last_error, void);
CALL(int, connect, text, const quorlock_config *, client *);
CALL(int, close, client);
CALL(int, try_lock, client, text, options, hold *);
CALL(int, lock, client, text, options, int64_t, hold *);
CALL(int, unlock, hold);
CALL(int, extend, hold, int64_t);
CALL(int, confirm, hold);
CALL(int, token, hold, uint64_t *);
CALL(int, check, hold, int64_t *);
CALL(int, next_loss, client, int64_t, hold *);
CALL(int, loss_fd, client, int *);
CALL(int, validate, client, text, uint64_t, options);
CALL(int, batch, client, quorlock_op *, size_t, int64_t);
CALL(int, object_create, client, text, uint64_t, options, object *);
CALL(int, object_get, client, text, options, object *);
CALL(int, object_counter, client, text, object *);
CALL(int, object_load, object, uint64_t *);
CALL(int, object_add, object, uint64_t, options, uint64_t *);
CALL(int, object_compare_and_swap, object, uint64_t, uint64_t, options, uint64_t *);
CALL(int, object_release, object);
CALL(int, object_destroy, object);
CALL(int, sequence_next, client, text, options, uint64_t *);

int main()
{
    const quorlock_options no_options = QUORLOCK_OPTIONS_INIT;
    const quorlock_config defaults = QUORLOCK_CONFIG_INIT;
    return no_options.size == sizeof no_options && defaults.size == sizeof defaults ? 0 : 1;
}
