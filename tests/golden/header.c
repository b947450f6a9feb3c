/* Version 1 of the plugin interface. This compiles only while the header agrees with it. */
#include <tsotrace.h>

#define HOLDS(claim) _Static_assert(claim, #claim)
#define FIELD(type, field, offset, field_type)                                                   \
    HOLDS(offsetof(type, field) == offset &&                                                     \
          _Generic(((type *)0)->field, field_type: 1, default: 0))

HOLDS(TSOTRACE_PLUGIN_VERSION == 1);
HOLDS(TSOTRACE_BUFFERS == 1 && TSOTRACE_DRAINS == 2 && TSOTRACE_ONE_WRITER == 1);
HOLDS(TSOTRACE_COUNT((int[3]){0}) == 3);

HOLDS(sizeof(struct tsotrace_call) == 48);
FIELD(tsotrace_call, args, 0, uint64_t *);
FIELD(tsotrace_call, result, 16, uint64_t *);
FIELD(tsotrace_call, token, 32, uint64_t);
FIELD(tsotrace_call, thread, 40, uint32_t);
FIELD(tsotrace_call, is_null, 44, uint32_t);

HOLDS(sizeof(struct tsotrace_operation) == 24);
FIELD(tsotrace_operation, name, 0, const char *);
FIELD(tsotrace_operation, run, 8, void (*)(void *, tsotrace_call *));
FIELD(tsotrace_operation, access, 16, uint32_t);

HOLDS(sizeof(struct tsotrace_subject) == 56);
FIELD(tsotrace_subject, name, 0, const char *);
FIELD(tsotrace_subject, spec, 8, const char *);
FIELD(tsotrace_subject, create, 16, void *(*)(uint32_t));
FIELD(tsotrace_subject, destroy, 24, void (*)(void *));
FIELD(tsotrace_subject, operations, 32, const tsotrace_operation *);
FIELD(tsotrace_subject, operation_count, 40, uint32_t);
FIELD(tsotrace_subject, max_threads, 44, uint32_t);
FIELD(tsotrace_subject, flags, 48, uint32_t);

HOLDS(sizeof(struct tsotrace_plugin) == 16);
FIELD(tsotrace_plugin, version, 0, uint32_t);
FIELD(tsotrace_plugin, subject_count, 4, uint32_t);
FIELD(tsotrace_plugin, subjects, 8, const tsotrace_subject *);

HOLDS(_Generic(&tsotrace_plugin_table, const tsotrace_plugin *(*)(void): 1, default: 0));
