/* Gives one variant the names by which an older release of GALAHAD called it. The macros REAL_32 and INTEGER_64 choose
   the variant, and OLD_SUFFIX is empty or _s. */

#include "galahad_bqp.h"

#define JOIN(name, suffix) name##suffix
#define SUFFIXED(name, suffix) JOIN(name, suffix)
#define FORWARD(name, parameters, ...) \
  void SUFFIXED(bqp_##name, OLD_SUFFIX) parameters { BQP_SYMBOL(bqp_##name)(__VA_ARGS__); }

#undef bqp_initialize
#undef bqp_read_specfile
#undef bqp_import
#undef bqp_import_without_h
#undef bqp_reset_control
#undef bqp_solve_given_h
#undef bqp_solve_reverse_h_prod
#undef bqp_information
#undef bqp_terminate

typedef struct bqp_control_type controls;
typedef struct bqp_inform_type information;
typedef const rpc_ *reals;
typedef const ipc_ *indices;

FORWARD(initialize, (void **data, controls *control, ipc_ *status), data, control, status)
FORWARD(read_specfile, (controls * control, const char *path), control, path)
FORWARD(import,
        (controls * control, void **data, ipc_ *status, ipc_ n, const char *type, ipc_ ne, indices row, indices col,
         indices ptr),
        control, data, status, n, type, ne, row, col, ptr)
FORWARD(import_without_h, (controls * control, void **data, ipc_ *status, ipc_ n), control, data, status, n)
FORWARD(reset_control, (controls * control, void **data, ipc_ *status), control, data, status)
FORWARD(solve_given_h,
        (void **data, ipc_ *status, ipc_ n, ipc_ ne, reals h, reals g, rpc_ f, reals x_l, reals x_u, rpc_ *x, rpc_ *z,
         ipc_ *x_stat),
        data, status, n, ne, h, g, f, x_l, x_u, x, z, x_stat)
FORWARD(solve_reverse_h_prod,
        (void **data, ipc_ *status, ipc_ n, reals g, rpc_ f, reals x_l, reals x_u, rpc_ *x, rpc_ *z, ipc_ *x_stat,
         rpc_ *v, reals prod, ipc_ *nz_v, ipc_ *start, ipc_ *end, indices nz_prod, ipc_ count),
        data, status, n, g, f, x_l, x_u, x, z, x_stat, v, prod, nz_v, start, end, nz_prod, count)
FORWARD(information, (void **data, information *inform, ipc_ *status), data, inform, status)
FORWARD(terminate, (void **data, controls *control, information *inform), data, control, inform)

#ifdef INTEGER_64
#undef version_galahad
void version_galahad_64(ipc_ *major, ipc_ *minor, ipc_ *patch);
void version_galahad(ipc_ *major, ipc_ *minor, ipc_ *patch) { version_galahad_64(major, minor, patch); }
#endif
