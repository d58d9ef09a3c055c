#!/bin/sh
# Rewrites the archive $1 so that it defines only the C interface. The Makefile runs it, and sets VERSION.
set -eu
. packaging/system.sh

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
symbols - _s _64 _s_64 >"$scratch/symbols"
seal "$1" "$scratch/symbols" "$scratch/bqp.o"
archive "$1" "$scratch/bqp.o"
