/* Offer C or assembly code to `tsotrace run --plugin ./libmine.so`.
 *
 * A plugin defines one function, tsotrace_plugin_table. It lists subjects, and each subject lists
 * functions for the operations of a built-in specification (`tsotrace list --specs`). tsotrace
 * supplies the clients, the stamps and the checking. See docs/plugins.md.
 *
 *     cc -O2 -shared -fPIC mine.c -o libmine.so
 */
#ifndef TSOTRACE_H
#define TSOTRACE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The layout of everything below. Later releases go on loading this version. */
#define TSOTRACE_PLUGIN_VERSION 1

/* One call of an operation. */
typedef struct tsotrace_call {
    uint64_t args[2];   /* In: as many as the operation takes. */
    uint64_t result[2]; /* Out: as many as it returns, with 0 and 1 for false and true. */
    uint64_t token;     /* In and out: the calling thread's own word, kept from call to call. */
    uint32_t thread;    /* In: the calling thread, from 0. */
    uint32_t is_null;   /* Out: set to 1 to return null, as deq does when the queue is empty. */
} tsotrace_call;

/* The operation's stores stay buffered, though the specification has it drain. */
#define TSOTRACE_BUFFERS 1u
/* The operation takes effect with the store buffer empty, and is to be held to that. */
#define TSOTRACE_DRAINS 2u

typedef struct tsotrace_operation {
    const char *name;
    /* Runs between two stamps, on several threads at once. */
    void (*run)(void *object, tsotrace_call *call);
    uint32_t access; /* 0 for what the specification says, or one of the two above. */
} tsotrace_operation;

/* Only one thread at a time may write a register, or add to a queue or stack. */
#define TSOTRACE_ONE_WRITER 1u

typedef struct tsotrace_subject {
    const char *name; /* Letters, digits, '-' and '_'. */
    const char *spec;
    /* Makes a fresh object for this many threads. Any thread may call either, and at once. */
    void *(*create)(uint32_t threads);
    void (*destroy)(void *object); /* May be NULL. */
    const tsotrace_operation *operations;
    uint32_t operation_count;
    uint32_t max_threads; /* 0 for no limit. */
    uint32_t flags;       /* 0 or TSOTRACE_ONE_WRITER. */
} tsotrace_subject;

typedef struct tsotrace_plugin {
    uint32_t version; /* TSOTRACE_PLUGIN_VERSION */
    uint32_t subject_count;
    const tsotrace_subject *subjects;
} tsotrace_plugin;

#define TSOTRACE_COUNT(array) ((uint32_t)(sizeof(array) / sizeof((array)[0])))

/* The table, and all that it points to, must stay valid and unchanged. */
__attribute__((visibility("default"))) const tsotrace_plugin *tsotrace_plugin_table(void);

#ifdef __cplusplus
}
#endif

#endif
