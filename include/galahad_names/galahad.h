/* Stands for GALAHAD's header of all its packages, with the one that the C interface of bqp replaces.
   SPDX-License-Identifier: BSD-3-Clause */

#ifndef GALAHAD_H
#define GALAHAD_H

#include "galahad_precision.h"
#include "galahad_cfunctions.h"
#include "galahad_bqp.h"

#endif
