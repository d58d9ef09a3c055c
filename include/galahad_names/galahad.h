/* Stands for GALAHAD's header of all its packages, with the one that the C interface of bqp replaces.
   SPDX-License-Identifier: BSD-3-Clause */

/* GALAHAD's own header comes first, wherever it is on the path. */
#ifdef __has_include_next
#if __has_include_next(<galahad.h>)
#include_next <galahad.h>
#endif
#endif

#include "galahad_precision.h"
#include "galahad_cfunctions.h"
#include "galahad_bqp.h"
#include "galahad_version.h"
