/* Solves an obstacle problem whose H is spread over the ranks of an MPI program, and held by PETSc.

   Rank 0 runs bqp by reverse communication, and holds only vectors. All ranks take part in each product.

     mpicc -O2 petsc.c $(pkg-config --cflags --libs bqp PETSc) -lm -o petsc
     mpiexec -n 2 ./petsc */

#include <petscmat.h>

#include "bqp_extras.h"
#include "galahad_bqp.h"

enum { SIDE = 100, N = SIDE * SIDE };

static rpc_ g[N], x_l[N], x_u[N], x[N], z[N], v[N], prod[N];
static ipc_ x_stat[N], nz_v[N], nz_prod[N];

struct operator {
  Mat h;
  /* The two spread vectors of a product, and a whole one on rank 0. */
  Vec in, out, whole;
  VecScatter to_rank_0;
};

static PetscErrorCode assemble(struct operator *op) {
  PetscInt first, end;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, 5, NULL, 4, NULL, &op->h));
  PetscCall(MatGetOwnershipRange(op->h, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    /* PETSc skips negative columns. */
    const PetscInt columns[] = {i, i % SIDE ? i - 1 : -1, (i + 1) % SIDE ? i + 1 : -1, i - SIDE, i + SIDE < N ? i + SIDE : -1};
    const PetscScalar values[] = {4, -1, -1, -1, -1};
    PetscCall(MatSetValues(op->h, 1, &i, 5, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(op->h, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(op->h, MAT_FINAL_ASSEMBLY));
  PetscCall(MatScale(op->h, (SIDE + 1) * (SIDE + 1)));
  PetscCall(MatCreateVecs(op->h, &op->in, &op->out));
  return VecScatterCreateToZero(op->in, &op->to_rank_0, &op->whole);
}

/* to = H from, where both arrays are rank 0's. Every rank must call this. */
static PetscErrorCode multiply(struct operator *op, const rpc_ *from, rpc_ *to) {
  PetscCall(VecPlaceArray(op->whole, from));
  PetscCall(VecScatterBegin(op->to_rank_0, op->whole, op->in, INSERT_VALUES, SCATTER_REVERSE));
  PetscCall(VecScatterEnd(op->to_rank_0, op->whole, op->in, INSERT_VALUES, SCATTER_REVERSE));
  PetscCall(VecResetArray(op->whole));
  PetscCall(MatMult(op->h, op->in, op->out));
  PetscCall(VecPlaceArray(op->whole, to));
  PetscCall(VecScatterBegin(op->to_rank_0, op->out, op->whole, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(op->to_rank_0, op->out, op->whole, INSERT_VALUES, SCATTER_FORWARD));
  return VecResetArray(op->whole);
}

static void *import_problem(struct bqp_control_type *control) {
  void *data;
  ipc_ status;
  for (int i = 0; i < N; i++) {
    double s = (i % SIDE + 1.0) / (SIDE + 1) - 0.5, t = (i / SIDE + 1.0) / (SIDE + 1) - 0.5;
    g[i] = 1, x_l[i] = 0.1 - 2 * (s * s + t * t), x_u[i] = INFINITY;
  }
  bqp_initialize(&data, control, &status);
  bqp_import_without_h(control, &data, &status, N);
  /* Here a single column costs a whole product, and H must not be gathered on one rank. */
  bqp_set_option(&data, "learn", "off");
  return data;
}

int main(int argc, char **argv) {
  struct operator op;
  struct bqp_control_type control;
  struct bqp_inform_type inform;
  int rank, products = 0;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCall(assemble(&op));
  void *data = rank == 0 ? import_problem(&control) : NULL;

  ipc_ status = 1, nz_v_start, nz_v_end, nz_prod_end = 0;
  for (;; products++) {
    if (rank == 0)
      bqp_solve_reverse_h_prod(&data, &status, N, g, 0, x_l, x_u, x, z, x_stat, v, prod, nz_v, &nz_v_start, &nz_v_end,
                               nz_prod, nz_prod_end);
    PetscCallMPI(MPI_Bcast(&status, sizeof status, MPI_BYTE, 0, PETSC_COMM_WORLD));
    if (status < 2) break;
    /* bqp sets all of v for every request, so a whole product answers each. Status 4 also wants its nonzeros listed. */
    PetscCall(multiply(&op, v, prod));
    nz_prod_end = 0;
    for (ipc_ i = 0; status == 4 && i < N; i++)
      if (prod[i] != 0) nz_prod[nz_prod_end++] = i;
  }

  PetscCall(multiply(&op, x, prod));
  int is_solved = status == 0;
  if (rank == 0) {
    double residual = 0;
    for (int i = 0; i < N; i++) residual = fmax(residual, fabs(fmin(x[i] - x_l[i], prod[i] + g[i])));
    printf("%s after %d products, projected gradient by PETSc %.1e\n", bqp_status_message(status), products, residual);
    is_solved = is_solved && residual <= control.stop_d;
    bqp_terminate(&data, &control, &inform);
  }
  PetscCall(VecScatterDestroy(&op.to_rank_0));
  PetscCall(VecDestroy(&op.whole));
  PetscCall(VecDestroy(&op.out));
  PetscCall(VecDestroy(&op.in));
  PetscCall(MatDestroy(&op.h));
  PetscCall(PetscFinalize());
  return !is_solved;
}
