/* A queue that offers only deq, and is always found empty. */
#include "tsotrace.h"
#include <stdlib.h>

static void *create(uint32_t threads) { return malloc(1); }
static void deq(void *queue, tsotrace_call *call) { call->is_null = 1; }

static const tsotrace_operation operations[] = {{"deq", deq}};
static const tsotrace_subject subject = {"does-nothing", "queue", create, free, operations, 1};
static const tsotrace_plugin table = {TSOTRACE_PLUGIN_VERSION, 1, &subject};

const tsotrace_plugin *tsotrace_plugin_table(void) { return &table; }
