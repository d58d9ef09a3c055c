/* The release of GALAHAD whose BQP the C interface of bqp stands for, or that of a real one which is linked after it.
   SPDX-License-Identifier: BSD-3-Clause */

#ifndef GALAHAD_VERSION_H
#define GALAHAD_VERSION_H

#include "galahad_precision.h"
#include "galahad_cfunctions.h"

#ifdef __cplusplus
extern "C"
#endif
void version_galahad(ipc_ *major, ipc_ *minor, ipc_ *patch);

#endif
