//go:build linux && cgo

// The entry points. Each calls its Go function only while the runtime is there, since it
// would otherwise wait for ever. The casts drop const, which cgo cannot declare.

#include "_cgo_export.h"
#include "private.h"

#define IF_RUNNING(call) (runtime_running() ? (call) : runtime_refuse())

int quorlock_connect(const char *servers, const quorlock_config *config, quorlock_client *client)
{
    return runtime_start() ? goConnect((char *)servers, (quorlock_config *)config, client) : runtime_refuse();
}

int quorlock_close(quorlock_client client)
{
    return IF_RUNNING(goClose(client));
}

int quorlock_try_lock(quorlock_client client, const char *name, const quorlock_options *options,
                      quorlock_hold *hold)
{
    return quorlock_lock(client, name, options, 0, hold);
}

int quorlock_lock(quorlock_client client, const char *name, const quorlock_options *options,
                  int64_t timeout_ms, quorlock_hold *hold)
{
    return IF_RUNNING(goLock(client, (char *)name, (quorlock_options *)options, timeout_ms, hold));
}

int quorlock_unlock(quorlock_hold hold)
{
    return IF_RUNNING(goUnlock(hold));
}

int quorlock_extend(quorlock_hold hold, int64_t ttl_ms)
{
    return IF_RUNNING(goExtend(hold, ttl_ms));
}

int quorlock_confirm(quorlock_hold hold)
{
    return IF_RUNNING(goConfirm(hold));
}

int quorlock_token(quorlock_hold hold, uint64_t *token)
{
    return IF_RUNNING(goToken(hold, token));
}

int quorlock_check(quorlock_hold hold, int64_t *remaining_ms)
{
    return IF_RUNNING(goCheck(hold, remaining_ms));
}

int quorlock_next_loss(quorlock_client client, int64_t timeout_ms, quorlock_hold *hold)
{
    return IF_RUNNING(goNextLoss(client, timeout_ms, hold));
}

int quorlock_loss_fd(quorlock_client client, int *fd)
{
    return IF_RUNNING(goLossFD(client, fd));
}

int quorlock_validate(quorlock_client client, const char *name, uint64_t token,
                      const quorlock_options *options)
{
    return IF_RUNNING(goValidate(client, (char *)name, token, (quorlock_options *)options));
}

// A caller that trusts each operation's status must not find an old one there.
static int refuse_batch(quorlock_op *ops, size_t count, int status)
{
    for (size_t i = 0; ops && i < count; i++) {
        ops[i].status = status;
        if (ops[i].kind == QUORLOCK_OP_TRY_LOCK || ops[i].kind == QUORLOCK_OP_LOCK) {
            ops[i].hold.id = 0;
            ops[i].token = 0;
        }
    }
    return status;
}

int quorlock_batch(quorlock_client client, quorlock_op *ops, size_t count, int64_t timeout_ms)
{
    int first_failure = QUORLOCK_OK;
    int refusal = IF_RUNNING(goBatch(client, ops, count, timeout_ms, &first_failure));
    return refusal ? refuse_batch(ops, count, refusal) : first_failure;
}

int quorlock_object_create(quorlock_client client, const char *name, uint64_t value,
                           const quorlock_options *options, quorlock_object *object)
{
    return IF_RUNNING(goObjectCreate(client, (char *)name, value, (quorlock_options *)options, object));
}

int quorlock_object_get(quorlock_client client, const char *name, const quorlock_options *options,
                        quorlock_object *object)
{
    return IF_RUNNING(goObjectGet(client, (char *)name, (quorlock_options *)options, object));
}

int quorlock_object_counter(quorlock_client client, const char *name, quorlock_object *object)
{
    return IF_RUNNING(goObjectCounter(client, (char *)name, object));
}

int quorlock_object_load(quorlock_object object, uint64_t *value)
{
    return IF_RUNNING(goObjectLoad(object, value));
}

int quorlock_object_add(quorlock_object object, uint64_t delta, const quorlock_options *options,
                        uint64_t *before)
{
    return IF_RUNNING(goObjectAdd(object, delta, (quorlock_options *)options, before));
}

int quorlock_object_compare_and_swap(quorlock_object object, uint64_t expected, uint64_t desired,
                                     const quorlock_options *options, uint64_t *found)
{
    return IF_RUNNING(goObjectCompareAndSwap(object, expected, desired, (quorlock_options *)options, found));
}

int quorlock_object_release(quorlock_object object)
{
    return IF_RUNNING(goObjectRelease(object));
}

int quorlock_object_destroy(quorlock_object object)
{
    return IF_RUNNING(goObjectDestroy(object));
}

int quorlock_sequence_next(quorlock_client client, const char *name, const quorlock_options *options,
                           uint64_t *number)
{
    return IF_RUNNING(goSequenceNext(client, (char *)name, (quorlock_options *)options, number));
}
