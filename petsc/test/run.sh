#!/bin/bash
# Runs a TAO program with the plug-in $1, on one rank and on several.
set -euo pipefail

plugin=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader \
  OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_plm=isolated OMPI_MCA_oob_tcp_if_include=lo
"${MPICC:-mpicc}" -std=c99 -O2 -Wall -Wextra -Werror "$(dirname "$0")/membrane.c" \
  $(pkg-config --cflags --libs PETSc | sed 's/-I/-isystem /g') -o "$work/membrane"

# expect RANKS "OPTIONS" TEXT...: the run ends, and prints each text.
expect() {
  local ranks=$1 options=$2 text
  shift 2
  timeout 120 mpiexec -n "$ranks" "$work/membrane" -dll_append "$plugin" -tao_type bqp $options >"$work/out" 2>&1 </dev/null ||
    { cat "$work/out"; exit 1; }
  for text; do
    grep -qF -- "$text" "$work/out" || { cat "$work/out"; echo "$ranks ranks, $options: no \"$text\""; exit 1; }
  done
  echo "ok: -n $ranks $options"
}

solved='CONVERGED_GATOL, optimal'
expect 1 -tao_view "$solved" 'the Hessian was passed to bqp'
expect 2 '-tao_view -tao_monitor -options_left' "$solved" 'set-ups of the preconditioner' '1 TAO,' 'no unused options'
expect 2 '-tao_view -tao_bqp_pc_type jacobi' "$solved" 'type: jacobi'
expect 2 '-tao_gatol 1e-9' "$solved"
expect 2 '-tao_gatol 0 -tao_gttol 1e-6' CONVERGED_GTTOL
expect 2 -unbounded "$solved"
expect 2 '-side 1' "$solved"
for ranks in 1 2; do
  expect $ranks '-shell -tao_monitor' "$solved" '2 TAO,'
  expect $ranks '-side 200 -tao_max_it 1' 'DIVERGED_MAXITS, short'
  expect $ranks -quartic DIVERGED_USER 'the objective is not the quadratic'
done
