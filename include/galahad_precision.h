/* The real and integer types of the C interface of bqp, chosen by GALAHAD's macros.
   SPDX-License-Identifier: BSD-3-Clause */

#ifndef GALAHAD_PRECISION_H
#define GALAHAD_PRECISION_H

#include <inttypes.h>
#include <stdint.h>

#ifdef REAL_128
#error "REAL_128 is not supported by bqp: use double precision, or REAL_32 for single"
#endif

/* GALAHAD's name for REAL_32 in 4.1 and 4.2. */
#if defined(GALAHAD_SINGLE) && !defined(REAL_32)
#define REAL_32
#endif

/* The working precision. */
#ifdef REAL_32
typedef float rpc_;
#else
typedef double rpc_;
#endif
typedef rpc_ real_wp_;
typedef float real_sp_;

/* The integer type, and its conversion for printf, as in "%6" d_ipc_. */
#ifdef INTEGER_64
typedef int64_t ipc_;
typedef uint64_t uipc_;
#define d_ipc_ PRId64
#else
typedef int32_t ipc_;
typedef uint32_t uipc_;
#define d_ipc_ PRId32
#endif
#define i_ipc_ d_ipc_
typedef int64_t longc_;

/* GALAHAD's other headers look for these. */
#define GALAHAD_RPC_DEFINED
#define GALAHAD_IPC_DEFINED

#endif
