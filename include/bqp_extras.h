/* What the C interface of bqp adds to GALAHAD's.
   Made by cbindgen: change src/ffi/variant, and run `make headers`.
   SPDX-License-Identifier: BSD-3-Clause */

#ifndef BQP_EXTRAS_H
#define BQP_EXTRAS_H

#include "galahad_bqp.h"

/* The variant's symbols. This does not rest on galahad_cfunctions.h, which may be GALAHAD's own. */
#if defined(REAL_32) && defined(INTEGER_64)
#define BQP_EXTRA_SYMBOL(name) name##_s_64
#elif defined(REAL_32) || defined(GALAHAD_SINGLE)
#define BQP_EXTRA_SYMBOL(name) name##_s
#elif defined(INTEGER_64)
#define BQP_EXTRA_SYMBOL(name) name##_64
#endif

#ifdef BQP_EXTRA_SYMBOL
#define bqp_version BQP_EXTRA_SYMBOL(bqp_version)
#define bqp_status_message BQP_EXTRA_SYMBOL(bqp_status_message)
#define bqp_last_error BQP_EXTRA_SYMBOL(bqp_last_error)
#define bqp_set_option BQP_EXTRA_SYMBOL(bqp_set_option)
#define bqp_set_reduction BQP_EXTRA_SYMBOL(bqp_set_reduction)
#define bqp_set_monitor BQP_EXTRA_SYMBOL(bqp_set_monitor)
#endif

/**
 * A request of bqp_solve_reverse_h_prod, made only after bqp_set_option(data, "preconditioner", "on").
 *
 * The free variables are nz_v[nz_v_start - 1 .. nz_v_end - 1], and v is zero at the others. Put inv(M) v in prod at
 * those indices, where M is positive definite and resembles their rows and columns of H. The rest of prod is not read.
 */
#define BQP_PRECONDITION 5

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * The library's version, as in "1.0.0".
 */
const char *bqp_version(void);

/**
 * What a status means, as static text.
 */
const char *bqp_status_message(ipc_ status);

/**
 * Why the last import, solve or bqp_set_option on this handle failed, naming the argument, index and value.
 *
 * The text is empty if nothing failed. It is never NULL, and lasts until the next call on the handle.
 */
const char *bqp_last_error(void **data);

/**
 * Sets an option that the control struct has no field for, for all later solves on this handle.
 *
 * Returns 0, or -3 for an unknown name or value. Names and values are in any letter case.
 * - "threads": the most threads. "0", the default, means BQP_NUM_THREADS, else OMP_NUM_THREADS, else the cores.
 * - "method": "auto" (the default), "cg", "incomplete-cholesky", "multigrid", "cholesky" or "interior-point".
 * - "stopping": "scale-free" (the default), or "absolute" for GALAHAD's test alone: norm_pg <= stop_d.
 * - "learn": "on" (the default) or "off": whether reverse communication may learn H from its products.
 * - "sparse-products": "off" (the default) or "on": whether it may return status 4.
 * - "preconditioner": "off" (the default) or "on": whether it may return BQP_PRECONDITION.
 */
ipc_ bqp_set_option(void **data, const char *name, const char *value);

/**
 * Spreads the variables over ranks, for bqp_solve_reverse_h_prod. Call it before bqp_import_without_h.
 *
 * Each rank then passes the number of its own variables as n, which may be 0, and its own slice of every vector. f and
 * the controls that steer the solve are the same on all. Every rank gets the same status at every return.
 *
 * reduce replaces values[0 .. sums - 1] by their sums over all ranks, and the maxima values after those by their
 * maxima, with the same bits on every rank. All ranks call it in step. NULL makes the handle an ordinary one again.
 */
ipc_ bqp_set_reduction(void **data, void (*reduce)(void *context, double *values, int sums, int maxima), void *context);

/**
 * Has monitor called after each iteration of all later solves, and for the start as iteration 0. NULL ends that.
 *
 * It runs on the calling thread, and must not use the handle.
 */
ipc_ bqp_set_monitor(void **data, void (*monitor)(void *context, int iter, double obj, double norm_pg), void *context);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif
