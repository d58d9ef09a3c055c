/* bqp's reduction, in one MPI call. */

#ifndef ALL_REDUCE_H
#define ALL_REDUCE_H

#include <petscsys.h>

/* Replaces the first `sums` values by their sums over the ranks, and the next `maxima` by their maxima. */
PetscErrorCode SumsAndMaxima(MPI_Comm comm, double *values, int sums, int maxima);

#endif
