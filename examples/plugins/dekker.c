/* Dekker's lock for two threads in C11 atomics. It is broken unless built with -DFENCED. */
#include <stdatomic.h>
#include <stdlib.h>

#include "tsotrace.h"

struct dekker {
    atomic_int wants[2];
    atomic_uint turn;
};

static void claim(struct dekker *lock, uint32_t me) {
    atomic_store_explicit(&lock->wants[me], 1, memory_order_release);
#ifdef FENCED
    atomic_thread_fence(memory_order_seq_cst);
#endif
}

static void acquire(void *object, tsotrace_call *call) {
    struct dekker *lock = object;
    uint32_t me = call->thread;
    claim(lock, me);
    while (atomic_load_explicit(&lock->wants[1 - me], memory_order_acquire)) {
        if (atomic_load_explicit(&lock->turn, memory_order_acquire) != me) {
            atomic_store_explicit(&lock->wants[me], 0, memory_order_release);
            while (atomic_load_explicit(&lock->turn, memory_order_acquire) != me) {
            }
            claim(lock, me);
        }
    }
}

static void release(void *object, tsotrace_call *call) {
    struct dekker *lock = object;
    atomic_store_explicit(&lock->turn, 1 - call->thread, memory_order_release);
    atomic_store_explicit(&lock->wants[call->thread], 0, memory_order_release);
}

static void *create(uint32_t threads) {
    (void)threads;
    return calloc(1, sizeof(struct dekker));
}

static const tsotrace_operation operations[] = {
    {.name = "acquire", .run = acquire},
    {.name = "release", .run = release},
};

static const tsotrace_subject subject = {
    .name = "dekker",
    .spec = "spinlock",
    .create = create,
    .destroy = free,
    .operations = operations,
    .operation_count = TSOTRACE_COUNT(operations),
    .max_threads = 2,
};

const tsotrace_plugin *tsotrace_plugin_table(void) {
    static const tsotrace_plugin table = {TSOTRACE_PLUGIN_VERSION, 1, &subject};
    return &table;
}
