// A lock, a ring, a sequence lock and epoch reclamation from Concurrency Kit.   Link with -lck.
#include <assert.h>
#include <ck_epoch.h>
#include <ck_ring.h>
#include <ck_sequence.h>
#include <ck_spinlock.h>
#include <pthread.h>
#include <stdio.h>

static ck_spinlock_mcs_t lock = CK_SPINLOCK_MCS_INITIALIZER;
static ck_sequence_t sequence = CK_SEQUENCE_INITIALIZER;
static ck_ring_t ring;
static ck_ring_buffer_t slots[8];
static ck_epoch_t epoch;
static ck_epoch_record_t records[3];
static unsigned pair[2], alive[2] = {1, 1}, *current = &alive[0];

static void *work(void *number) {
    ck_epoch_record_t *record = &records[(long)number];
    ck_spinlock_mcs_context_t node;
    ck_spinlock_mcs_lock(&lock, &node);
    ck_sequence_write_begin(&sequence);
    for (int i = 0; i < 2; i++) ck_pr_store_uint(&pair[i], pair[i] + 1);
    ck_sequence_write_end(&sequence);
    ck_spinlock_mcs_unlock(&lock, &node);

    ck_epoch_begin(record, NULL);
    assert(ck_pr_load_uint(ck_pr_load_ptr(&current)));
    ck_epoch_end(record, NULL);
    assert(ck_ring_enqueue_mpmc(&ring, slots, number));
    return NULL;
}

int main(void) {
    ck_ring_init(&ring, 8);
    ck_epoch_init(&epoch);
    for (int i = 0; i < 3; i++) ck_epoch_register(&epoch, &records[i], NULL);
    pthread_t threads[2];
    for (long i = 0; i < 2; i++) pthread_create(&threads[i], NULL, work, (void *)(i + 1));

    unsigned version, first, second;
    CK_SEQUENCE_READ(&sequence, &version) {
        first = ck_pr_load_uint(&pair[0]);
        second = ck_pr_load_uint(&pair[1]);
    }
    assert(first == second);

    ck_pr_fas_ptr(&current, &alive[1]);
    ck_epoch_synchronize(&records[0]);
    ck_pr_store_uint(&alive[0], 0);

    long sum = 0;
    for (void *number; sum < 3;)
        if (ck_ring_dequeue_mpmc(&ring, slots, &number)) sum += (long)number;
    for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
    printf("%u writes, sum %ld\n", pair[0], sum);
}
