/* The structs have the sizes and offsets of GALAHAD 5.5's. This file passes by compiling. */

#include <stddef.h>

#include "galahad_bqp.h"

#if defined(REAL_32) && defined(INTEGER_64)
#define PICK(plain, s, wide, s_wide) s_wide
#elif defined(INTEGER_64)
#define PICK(plain, s, wide, s_wide) wide
#elif defined(REAL_32)
#define PICK(plain, s, wide, s_wide) s
#else
#define PICK(plain, s, wide, s_wide) plain
#endif

/* C99 has no static_assert. */
#define ASSERT(name, condition) typedef char assert_##name[(condition) ? 1 : -1]
#define CONTROL(field) offsetof(struct bqp_control_type, field)
#define INFORM(field) offsetof(struct bqp_inform_type, field)

ASSERT(real, sizeof(rpc_) == PICK(8, 4, 8, 4) && sizeof(real_wp_) == sizeof(rpc_) && sizeof(real_sp_) == 4);
ASSERT(integer, sizeof(ipc_) == PICK(4, 4, 8, 8) && sizeof(longc_) == 8);
ASSERT(infinity, CONTROL(infinity) == PICK(56, 52, 104, 104));
ASSERT(prefix, CONTROL(prefix) == PICK(163, 123, 211, 175));
ASSERT(sbls_control, CONTROL(sbls_control) == PICK(200, 160, 248, 208));
ASSERT(control_tail, CONTROL(sbls_control.tail) == PICK(472, 400, 592, 520));
ASSERT(control_size, sizeof(struct bqp_control_type) == PICK(3656, 3488, 4056, 3896));
ASSERT(obj, INFORM(obj) == PICK(24, 20, 40, 40));
ASSERT(time, INFORM(time) == PICK(124, 112, 140, 132) && sizeof(struct bqp_time_type) == 16);
ASSERT(sbls_inform, INFORM(sbls_inform) == PICK(144, 128, 160, 152));
ASSERT(inform_tail, INFORM(sbls_inform.tail) == PICK(360, 304, 416, 368));
ASSERT(inform_size, sizeof(struct bqp_inform_type) == PICK(6048, 4760, 8296, 7080));
