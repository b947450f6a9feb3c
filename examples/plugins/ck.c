/* Concurrency Kit's spinlock, ticket lock and sequence lock. Needs its headers (libck-dev). */
#include <ck_sequence.h>
#include <ck_spinlock.h>
#include <stdlib.h>

#include "tsotrace.h"

static void *fas_create(uint32_t threads) {
    (void)threads;
    ck_spinlock_fas_t *lock = malloc(sizeof *lock);
    if (lock) ck_spinlock_fas_init(lock);
    return lock;
}

static void fas_acquire(void *lock, tsotrace_call *call) {
    (void)call;
    ck_spinlock_fas_lock(lock);
}

static void fas_release(void *lock, tsotrace_call *call) {
    (void)call;
    ck_spinlock_fas_unlock(lock);
}

static void fas_try(void *lock, tsotrace_call *call) {
    call->result[0] = ck_spinlock_fas_trylock(lock);
}

static void fas_locked(void *lock, tsotrace_call *call) {
    call->result[0] = ck_spinlock_fas_locked(lock);
}

static const tsotrace_operation fas[] = {
    {.name = "acquire", .run = fas_acquire},
    {.name = "release", .run = fas_release},
    {.name = "try_acquire", .run = fas_try},
    {.name = "is_locked", .run = fas_locked},
};

static void *ticket_create(uint32_t threads) {
    (void)threads;
    ck_spinlock_ticket_t *lock = malloc(sizeof *lock);
    if (lock) ck_spinlock_ticket_init(lock);
    return lock;
}

/* The lock does not return its ticket, but the holder's is being served, in the low half. */
static void ticket_acquire(void *object, tsotrace_call *call) {
    ck_spinlock_ticket_t *lock = object;
    ck_spinlock_ticket_lock(lock);
    call->result[0] = ck_pr_load_32(&lock->value) & 0xffff;
}

static void ticket_release(void *lock, tsotrace_call *call) {
    (void)call;
    ck_spinlock_ticket_unlock(lock);
}

static const tsotrace_operation ticket[] = {
    {.name = "acquire", .run = ticket_acquire},
    {.name = "release", .run = ticket_release},
};

struct pair {
    ck_sequence_t sequence;
    uint64_t words[2];
};

static void *pair_create(uint32_t threads) {
    (void)threads;
    struct pair *pair = calloc(1, sizeof *pair);
    if (pair) ck_sequence_init(&pair->sequence);
    return pair;
}

static void pair_write(void *object, tsotrace_call *call) {
    struct pair *pair = object;
    ck_sequence_write_begin(&pair->sequence);
    ck_pr_store_64(&pair->words[0], call->args[0]);
    ck_pr_store_64(&pair->words[1], call->args[1]);
    ck_sequence_write_end(&pair->sequence);
}

static void pair_read(void *object, tsotrace_call *call) {
    struct pair *pair = object;
    unsigned int version;
    do {
        version = ck_sequence_read_begin(&pair->sequence);
        call->result[0] = ck_pr_load_64(&pair->words[0]);
        call->result[1] = ck_pr_load_64(&pair->words[1]);
    } while (ck_sequence_read_retry(&pair->sequence, version));
}

static const tsotrace_operation sequence[] = {
    {.name = "read", .run = pair_read},
    {.name = "write", .run = pair_write},
};

static const tsotrace_subject subjects[] = {
    {"ck-spinlock", "spinlock", fas_create, free, fas, TSOTRACE_COUNT(fas), 0, 0},
    {"ck-ticket-lock", "ticket-lock", ticket_create, free, ticket, TSOTRACE_COUNT(ticket), 0, 0},
    {"ck-sequence", "seqlock", pair_create, free, sequence, TSOTRACE_COUNT(sequence), 0,
     TSOTRACE_ONE_WRITER},
};

const tsotrace_plugin *tsotrace_plugin_table(void) {
    static const tsotrace_plugin table = {TSOTRACE_PLUGIN_VERSION, TSOTRACE_COUNT(subjects),
                                          subjects};
    return &table;
}
