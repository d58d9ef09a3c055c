/* Gives the C interface of bqp the symbols of the variant that REAL_32 and INTEGER_64 choose.
   SPDX-License-Identifier: BSD-3-Clause */

#ifndef GALAHAD_CFUNCTIONS_H
#define GALAHAD_CFUNCTIONS_H

#include "galahad_precision.h"

#if defined(REAL_32) && defined(INTEGER_64)
#define BQP_SYMBOL(name) name##_s_64
#elif defined(REAL_32)
#define BQP_SYMBOL(name) name##_s
#elif defined(INTEGER_64)
#define BQP_SYMBOL(name) name##_64
#endif

#ifdef BQP_SYMBOL
#define bqp_initialize BQP_SYMBOL(bqp_initialize)
#define bqp_read_specfile BQP_SYMBOL(bqp_read_specfile)
#define bqp_import BQP_SYMBOL(bqp_import)
#define bqp_import_without_h BQP_SYMBOL(bqp_import_without_h)
#define bqp_reset_control BQP_SYMBOL(bqp_reset_control)
#define bqp_solve_given_h BQP_SYMBOL(bqp_solve_given_h)
#define bqp_solve_reverse_h_prod BQP_SYMBOL(bqp_solve_reverse_h_prod)
#define bqp_information BQP_SYMBOL(bqp_information)
#define bqp_terminate BQP_SYMBOL(bqp_terminate)
#endif

#endif
