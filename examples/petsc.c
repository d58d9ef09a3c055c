/* Solves an obstacle problem whose H and x are both spread over the ranks of an MPI program. PETSc multiplies, and
   every rank runs bqp on its own variables. No vector is ever gathered.

     mpicc -O2 petsc.c $(pkg-config --cflags --libs bqp PETSc) -lm -o petsc
     mpiexec -n 2 ./petsc */

#include <petscmat.h>

#include "bqp_extras.h"

enum { SIDE = 100, N = SIDE * SIDE };

static void reduce(void *context, double *values, int sums, int maxima) {
  MPI_Comm ranks = *(MPI_Comm *)context;
  MPI_Allreduce(MPI_IN_PLACE, values, sums, MPI_DOUBLE, MPI_SUM, ranks);
  MPI_Allreduce(MPI_IN_PLACE, values + sums, maxima, MPI_DOUBLE, MPI_MAX, ranks);
}

static PetscErrorCode assemble(Mat *h) {
  PetscInt first, end;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, 5, NULL, 4, NULL, h));
  PetscCall(MatGetOwnershipRange(*h, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    /* PETSc skips negative columns. */
    const PetscInt columns[] = {i, i % SIDE ? i - 1 : -1, (i + 1) % SIDE ? i + 1 : -1, i - SIDE, i + SIDE < N ? i + SIDE : -1};
    const PetscScalar values[] = {4, -1, -1, -1, -1};
    PetscCall(MatSetValues(*h, 1, &i, 5, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*h, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*h, MAT_FINAL_ASSEMBLY));
  return MatScale(*h, (SIDE + 1) * (SIDE + 1));
}

/* to = H from, for this rank's slices of both. */
static PetscErrorCode multiply(Mat h, PetscInt n, const rpc_ *from, rpc_ *to) {
  Vec in, out;
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, n, N, from, &in));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, n, N, to, &out));
  PetscCall(MatMult(h, in, out));
  PetscCall(VecDestroy(&in));
  return VecDestroy(&out);
}

int main(int argc, char **argv) {
  Mat h;
  PetscInt first, end;
  rpc_ *g, *x_l, *x_u, *x, *z, *v, *prod;
  ipc_ *x_stat, *nz_v;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(assemble(&h));
  PetscCall(MatGetOwnershipRange(h, &first, &end));
  const ipc_ n = end - first;
  PetscCall(PetscCalloc7(n, &g, n, &x_l, n, &x_u, n, &x, n, &z, n, &v, n, &prod));
  PetscCall(PetscCalloc2(n, &x_stat, n, &nz_v));
  for (ipc_ i = 0; i < n; i++) {
    const double s = ((first + i) % SIDE + 1.0) / (SIDE + 1) - 0.5, t = ((first + i) / SIDE + 1.0) / (SIDE + 1) - 0.5;
    g[i] = 1, x_l[i] = 0.1 - 2 * (s * s + t * t), x_u[i] = INFINITY;
  }

  struct bqp_control_type control;
  struct bqp_inform_type inform;
  ipc_ status, nz_v_start, nz_v_end;
  void *data;
  int products = 0;
  bqp_initialize(&data, &control, &status);
  bqp_set_reduction(&data, reduce, &PETSC_COMM_WORLD);
  bqp_import_without_h(&control, &data, &status, n);
  /* All ranks get the same status, so they leave the loop together. */
  for (status = 1;; products++) {
    bqp_solve_reverse_h_prod(&data, &status, n, g, 0, x_l, x_u, x, z, x_stat, v, prod, nz_v, &nz_v_start, &nz_v_end, nz_v, 0);
    if (status < 2) break;
    PetscCall(multiply(h, n, v, prod));
  }
  bqp_terminate(&data, &control, &inform);

  double residual = 0;
  PetscCall(multiply(h, n, x, prod));
  for (ipc_ i = 0; i < n; i++) residual = fmax(residual, fabs(fmin(x[i] - x_l[i], prod[i] + g[i])));
  reduce(&PETSC_COMM_WORLD, &residual, 0, 1);
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s after %d products, projected gradient by PETSc %.1e\n",
                        bqp_status_message(status), products, residual));
  PetscCall(PetscFree7(g, x_l, x_u, x, z, v, prod));
  PetscCall(PetscFree2(x_stat, nz_v));
  PetscCall(MatDestroy(&h));
  PetscCall(PetscFinalize());
  return status != 0 || residual > control.stop_d;
}
