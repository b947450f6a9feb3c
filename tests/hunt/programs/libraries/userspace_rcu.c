// A grace period and a callback in liburcu. Its flavour comes from a macro and a library:
// RCU_MEMBARRIER with -lurcu, RCU_MB with -lurcu-mb, or RCU_SIGNAL with -lurcu-signal.
#include <assert.h>
#include <pthread.h>
#include <stdio.h>
#include <urcu.h>

static struct node {
    struct rcu_head head;
    volatile int alive;
} nodes[3] = {{.alive = 1}, {.alive = 1}, {.alive = 1}}, *current = &nodes[0];

static void *read_twice(void *unused) {
    rcu_register_thread();
    for (int i = 0; i < 2; i++) {
        rcu_read_lock();
        assert(rcu_dereference(current)->alive);
        rcu_read_unlock();
    }
    rcu_unregister_thread();
    return unused;
}

static void reclaim(struct rcu_head *head) { caa_container_of(head, struct node, head)->alive = 0; }

int main(void) {
    rcu_register_thread();
    pthread_t reader;
    pthread_create(&reader, NULL, read_twice, NULL);
    rcu_assign_pointer(current, &nodes[1]);
    synchronize_rcu();
    nodes[0].alive = 0;
    rcu_assign_pointer(current, &nodes[2]);
    call_rcu(&nodes[1].head, reclaim);
    rcu_barrier();
    pthread_join(reader, NULL);
    rcu_unregister_thread();
    printf("alive: %d %d %d\n", nodes[0].alive, nodes[1].alive, nodes[2].alive);
}
