// Each file here holds several programs, and its argument names the one to run.
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

// Defines a program, which runs if its name is the argument.
#define CASE(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void offer_##name(void) {                                  \
        cases[case_count++] = (struct named_case){#name, name};                                    \
    }                                                                                              \
    static void name(void)

static struct named_case {
    const char *name;
    void (*run)(void);
} cases[64];
static int case_count;

static void *call(void *function) {
    ((void (*)(void))function)();
    return NULL;
}

static pthread_t spawn(void (*function)(void)) {
    pthread_t thread;
    assert(pthread_create(&thread, NULL, call, (void *)function) == 0);
    return thread;
}

static void join(pthread_t thread) { assert(pthread_join(thread, NULL) == 0); }

static void both(void (*first)(void), void (*second)(void)) {
    pthread_t a = spawn(first), b = spawn(second);
    join(a);
    join(b);
}

static void nothing(void) {}

int main(int argc, char **argv) {
    for (int i = 0; argc > 1 && i < case_count; i++)
        if (strcmp(cases[i].name, argv[1]) == 0) {
            cases[i].run();
            return 0;
        }
    return 99;
}
