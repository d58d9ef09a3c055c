#include "all_reduce.h"

/* values[0] holds the number of sums, so that one MPI_Allreduce serves both kinds. */
static void combine(void *from, void *into, int *count, MPI_Datatype *type) {
  const double *a = from;
  double *b = into;
  int bytes;
  MPI_Type_size(*type, &bytes);
  for (int item = 0, length = bytes / (int)sizeof *a; item < *count; item++, a += length, b += length)
    for (int k = 1; k < length; k++) b[k] = k <= a[0] ? a[k] + b[k] : PetscMax(a[k], b[k]);
}

PetscErrorCode SumsAndMaxima(MPI_Comm comm, double *values, int sums, int maxima) {
  enum { MIXED = 32 };
  double packed[1 + MIXED] = {sums};
  MPI_Datatype record;
  MPI_Op op;
  if (!sums || !maxima || sums + maxima > MIXED) {
    if (sums) PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, sums, MPI_DOUBLE, MPI_SUM, comm));
    if (maxima) PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values + sums, maxima, MPI_DOUBLE, MPI_MAX, comm));
    return 0;
  }
  PetscCall(PetscArraycpy(packed + 1, values, sums + maxima));
  PetscCallMPI(MPI_Type_contiguous(1 + sums + maxima, MPI_DOUBLE, &record));
  PetscCallMPI(MPI_Type_commit(&record));
  PetscCallMPI(MPI_Op_create(combine, 1, &op));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, packed, 1, record, op, comm));
  PetscCallMPI(MPI_Op_free(&op));
  PetscCallMPI(MPI_Type_free(&record));
  return PetscArraycpy(values, packed + 1, sums + maxima);
}
