/* Gives the C interface of bqp the symbols of the variant that REAL_32 and INTEGER_64 choose.
   SPDX-License-Identifier: BSD-3-Clause */

#ifndef GALAHAD_CFUNCTIONS_H
#define GALAHAD_CFUNCTIONS_H

#include "galahad_precision.h"

/* Each is spelled as in GALAHAD's header of this name, which has no guard and may follow. */
#if defined(REAL_32) && defined(INTEGER_64)
#define BQP_SYMBOL(name) name##_s_64
#define bqp_initialize bqp_initialize_s_64
#define bqp_read_specfile bqp_read_specfile_s_64
#define bqp_import bqp_import_s_64
#define bqp_import_without_h bqp_import_without_h_s_64
#define bqp_reset_control bqp_reset_control_s_64
#define bqp_solve_given_h bqp_solve_given_h_s_64
#define bqp_solve_reverse_h_prod bqp_solve_reverse_h_prod_s_64
#define bqp_information bqp_information_s_64
#define bqp_terminate bqp_terminate_s_64
#elif defined(REAL_32)
#define BQP_SYMBOL(name) name##_s
#define bqp_initialize bqp_initialize_s
#define bqp_read_specfile bqp_read_specfile_s
#define bqp_import bqp_import_s
#define bqp_import_without_h bqp_import_without_h_s
#define bqp_reset_control bqp_reset_control_s
#define bqp_solve_given_h bqp_solve_given_h_s
#define bqp_solve_reverse_h_prod bqp_solve_reverse_h_prod_s
#define bqp_information bqp_information_s
#define bqp_terminate bqp_terminate_s
#elif defined(INTEGER_64)
#define BQP_SYMBOL(name) name##_64
#define bqp_initialize bqp_initialize_64
#define bqp_read_specfile bqp_read_specfile_64
#define bqp_import bqp_import_64
#define bqp_import_without_h bqp_import_without_h_64
#define bqp_reset_control bqp_reset_control_64
#define bqp_solve_given_h bqp_solve_given_h_64
#define bqp_solve_reverse_h_prod bqp_solve_reverse_h_prod_64
#define bqp_information bqp_information_64
#define bqp_terminate bqp_terminate_64
#endif

#ifdef INTEGER_64
#define version_galahad version_galahad_64
#endif

#endif
