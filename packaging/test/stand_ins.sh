#!/bin/bash
# Writes headers in the folder $1 that have the guards, includes and struct tags of GALAHAD's, and little else.
set -euo pipefail
mkdir "$1" && cd "$1"

cat >galahad_precision.h <<'END'
#ifndef GALAHAD_PRECISION_H
#define GALAHAD_PRECISION_H
#include <stdint.h>
#ifdef REAL_32
typedef float rpc_;
typedef int64_t ipc_;
typedef uint64_t uipc_;
#else
typedef double rpc_;
typedef int32_t ipc_;
typedef uint32_t uipc_;
#endif
#endif
END

for name in initialize terminate; do
  printf '#ifdef REAL_32\n#define bqp_%s bqp_%s_s_64\n#endif\n' $name $name
done >galahad_cfunctions.h

cat >galahad_sbls.h <<'END'
#ifndef GALAHAD_SBLS_H
#define GALAHAD_SBLS_H
#include "galahad_precision.h"
#include "galahad_cfunctions.h"
struct sls_control_type { uipc_ print_level; };
struct sbls_control_type { double head[64]; struct sls_control_type sls_control; double tail[500]; };
struct sbls_time_type { rpc_ total; };
struct sbls_inform_type { struct sbls_time_type time; double tail[1100]; };
#endif
END

echo '#include "galahad_sbls.h"' | tee galahad_bqpb.h >galahad.h
