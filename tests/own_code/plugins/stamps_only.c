/* Three subjects that are as broken as can be, in ways that only the stamps show. */
#include "tsotrace.h"
#include <stdlib.h>

typedef volatile uint64_t word;

static void *create(uint32_t threads) { return calloc(64, sizeof(word)); }

static void nothing(void *object, tsotrace_call *call) {}
static const tsotrace_operation no_lock[] = {{"acquire", nothing}, {"release", nothing}};

/* Each thread has a register of its own. */
static word *own(void *words, tsotrace_call *call) { return (word *)words + 16 * call->thread; }
static void read_own(void *words, tsotrace_call *call) { call->result[0] = *own(words, call); }
static void write_own(void *words, tsotrace_call *call) { *own(words, call) = call->args[0]; }
static const tsotrace_operation unshared[] = {{"read", read_own}, {"write", write_own}};

/* The write is declared to drain, and has no fence. */
static void read_shared(void *shared, tsotrace_call *call) { call->result[0] = *(word *)shared; }
static void write_shared(void *shared, tsotrace_call *call) { *(word *)shared = call->args[0]; }
static const tsotrace_operation unfenced[] = {{"read", read_shared},
                                              {"write", write_shared, TSOTRACE_DRAINS}};

static const tsotrace_subject subjects[] = {
    {"empty-mutex", "mutex", create, free, no_lock, 2, 2},
    {"thread-local-register", "register", create, free, unshared, 2, 2},
    {"missing-fence", "register", create, free, unfenced, 2, 2, TSOTRACE_ONE_WRITER},
};
static const tsotrace_plugin table = {TSOTRACE_PLUGIN_VERSION, TSOTRACE_COUNT(subjects), subjects};

const tsotrace_plugin *tsotrace_plugin_table(void) { return &table; }
