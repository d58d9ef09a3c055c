/* The TAO solver type "bqp". It hands a quadratic under bounds to bqp, and reports in TAO's terms.

     mpiexec -n 2 ./program -dll_append libbqp_petsc.so -tao_type bqp */

#include <petsc/private/taoimpl.h>

#include "face_pc.h"

#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
#error "The TAO type bqp needs a PETSc whose scalars are real doubles."
#endif
#ifdef PETSC_USE_64BIT_INDICES
#define INTEGER_64
#endif
#include "bqp_extras.h"

/* bqp bounds the largest element of the projected gradient, and TAO its 2-norm. Each try narrows the gap that is left. */
enum { TRIES = 4 };
/* The function is taken for the quadratic if their gradients and values agree to this share of their terms. */
static const PetscReal AGREEMENT = 1e-7;

typedef struct {
  FacePC face;
  PetscBool is_absolute;
  /* The quadratic's linear and constant terms, its gradient, and the vectors of a request. */
  Vec g, z, v, prod;
  PetscReal f;
  /* What the last solve did. */
  PetscBool is_stored, is_quadratic;
  PetscInt products, reductions, earlier_iterations;
  PetscReal last_objective, last_residual;
  ipc_ status;
  /* The first failure inside a callback, which cannot return one. */
  PetscErrorCode failure;
} TaoBqp;

/* values[0] holds the number of sums, so that one MPI_Allreduce serves both kinds. */
static void combine(void *from, void *into, int *count, MPI_Datatype *type) {
  const double *a = from;
  double *b = into;
  int bytes;
  MPI_Type_size(*type, &bytes);
  for (int item = 0, length = bytes / (int)sizeof *a; item < *count; item++, a += length, b += length)
    for (int k = 1; k < length; k++) b[k] = k <= a[0] ? a[k] + b[k] : PetscMax(a[k], b[k]);
}

static PetscErrorCode all_reduce(MPI_Comm comm, double *values, int sums, int maxima) {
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

static void reduce(void *context, double *values, int sums, int maxima) {
  Tao tao = context;
  TaoBqp *bqp = tao->data;
  PetscErrorCode failure = all_reduce(PetscObjectComm((PetscObject)tao), values, sums, maxima);
  if (!bqp->failure) bqp->failure = failure;
  bqp->reductions++;
}

/* Monitors hear of an iteration when the next has ended, since `judge` reports the first and the last. In between, the
   residual is the largest element of the projected gradient. */
static void monitor(void *context, int iter, double obj, double norm_pg) {
  Tao tao = context;
  TaoBqp *bqp = tao->data;
  if (iter > 1 && !bqp->failure) {
    tao->niter = bqp->earlier_iterations + iter - 1;
    bqp->failure = TaoMonitor(tao, tao->niter, bqp->last_objective, bqp->last_residual, 0, 1);
  }
  bqp->last_objective = obj, bqp->last_residual = norm_pg;
}

/* Evaluates the user's function at the solution, and lets TAO's monitors and its test see that. */
static PetscErrorCode judge(Tao tao, PetscReal *objective) {
  TaoBqp *bqp = tao->data;
  PetscReal residual;
  PetscCall(TaoComputeObjectiveAndGradient(tao, tao->solution, objective, tao->gradient));
  PetscCall(VecBoundGradientProjection(tao->gradient, tao->solution, tao->XL, tao->XU, bqp->v));
  PetscCall(VecNorm(bqp->v, NORM_2, &residual));
  if (PetscIsInfOrNanReal(*objective) || PetscIsInfOrNanReal(residual)) {
    tao->reason = TAO_DIVERGED_NAN;
    return 0;
  }
  PetscCall(TaoLogConvergenceHistory(tao, *objective, residual, 0, tao->ksp_its));
  PetscCall(TaoMonitor(tao, tao->niter, *objective, residual, 0, 1));
  return tao->ops->convergencetest(tao, tao->cnvP);
}

/* Finds g and f from the function's value and gradient at the solution. */
static PetscErrorCode fit_quadratic(Tao tao, PetscReal objective) {
  TaoBqp *bqp = tao->data;
  PetscScalar slope, linear;
  PetscCall(TaoComputeHessian(tao, tao->solution, tao->hessian, tao->hessian_pre));
  PetscCall(MatMult(tao->hessian, tao->solution, bqp->prod));
  PetscCall(VecWAXPY(bqp->g, -1, bqp->prod, tao->gradient));
  PetscCall(VecDot(tao->solution, tao->gradient, &slope));
  PetscCall(VecDot(tao->solution, bqp->g, &linear));
  bqp->f = objective - (slope + linear) / 2;
  return 0;
}

/* Compares the function's value and gradient at the solution with the quadratic's. `first` is the size of the terms
   from which that was fitted. */
static PetscErrorCode check_quadratic(Tao tao, PetscReal objective, PetscReal solved, const PetscReal first[2]) {
  TaoBqp *bqp = tao->data;
  PetscReal gap, g, z, x;
  PetscCall(VecWAXPY(bqp->v, -1, bqp->z, tao->gradient));
  PetscCall(VecNorm(bqp->v, NORM_2, &gap));
  PetscCall(VecNorm(bqp->g, NORM_2, &g));
  PetscCall(VecNorm(bqp->z, NORM_2, &z));
  PetscCall(VecNorm(tao->solution, NORM_2, &x));
  const PetscReal forces = first[1] + g + z, energies = first[0] + PetscAbs(bqp->f) + forces * x;
  bqp->is_quadratic = gap <= AGREEMENT * forces && PetscAbs(objective - solved) <= AGREEMENT * energies;
  if (bqp->is_quadratic) return 0;
  tao->reason = TAO_DIVERGED_USER;
  return PetscFPrintf(PetscObjectComm((PetscObject)tao), PETSC_STDERR,
                      "bqp: the objective is not the quadratic that its Hessian and gradient at the start describe: at the "
                      "answer it is %g, not %g, and the gradients differ by %g\n", objective, solved, gap);
}

/* The arrays of one call. */
typedef struct {
  const rpc_ *g, *lower, *upper;
  rpc_ *x, *z;
  ipc_ n, *x_stat;
} Arrays;

/* Passes the upper triangle, which every assembled type of matrix has. */
static PetscErrorCode solve_stored(Tao tao, void **data, struct bqp_control_type *control, Arrays a) {
  TaoBqp *bqp = tao->data;
  PetscInt *starts, *columns = NULL, count = 0;
  PetscScalar *values = NULL;
  PetscCall(PetscCalloc1(a.n + 1, &starts));
  PetscCall(MatGetRowUpperTriangular(tao->hessian));
  for (int fills = 0; fills < 2; fills++) {
    if (fills) PetscCall(PetscMalloc2(count, &columns, count, &values));
    count = 0;
    for (PetscInt i = 0; i < a.n; starts[++i] = count) {
      PetscInt length;
      const PetscInt *places;
      const PetscScalar *row;
      PetscCall(MatGetRow(tao->hessian, i, &length, &places, &row));
      for (PetscInt k = 0; k < length; k++) {
        if (fills && places[k] >= i) columns[count] = places[k], values[count] = row[k];
        count += places[k] >= i;
      }
      PetscCall(MatRestoreRow(tao->hessian, i, &length, &places, &row));
    }
  }
  PetscCall(MatRestoreRowUpperTriangular(tao->hessian));
  bqp_import(control, data, &bqp->status, a.n, "sparse_by_rows", count, NULL, columns, starts);
  bqp_solve_given_h(data, &bqp->status, a.n, count, values, a.g, bqp->f, a.lower, a.upper, a.x, a.z, a.x_stat);
  PetscCall(PetscFree(starts));
  return PetscFree2(columns, values);
}

static PetscErrorCode solve_by_requests(Tao tao, void **data, struct bqp_control_type *control, Arrays a) {
  TaoBqp *bqp = tao->data;
  ipc_ *free_variables, first, last;
  PetscBool preconditions;
  PetscCall(FacePCBegin(&bqp->face, tao->hessian_pre ? tao->hessian_pre : tao->hessian, &preconditions));
  PetscCall(PetscMalloc1(a.n + 1, &free_variables));
  bqp_set_option(data, "preconditioner", preconditions ? "on" : "off");
  /* With a preconditioner, a long memory saves too few products to pay for its passes. */
  control->space_critical = preconditions;
  bqp_import_without_h(control, data, &bqp->status, a.n);
  for (bqp->status = 1;;) {
    rpc_ *v;
    const rpc_ *prod;
    PetscCall(VecGetArray(bqp->v, &v));
    PetscCall(VecGetArrayRead(bqp->prod, &prod));
    bqp_solve_reverse_h_prod(data, &bqp->status, a.n, a.g, bqp->f, a.lower, a.upper, a.x, a.z, a.x_stat, v, prod,
                             free_variables, &first, &last, free_variables, 0);
    PetscCall(VecRestoreArrayRead(bqp->prod, &prod));
    PetscCall(VecRestoreArray(bqp->v, &v));
    PetscCall(bqp->failure);
    if (bqp->status < 2) return PetscFree(free_variables);
    if (bqp->status == BQP_PRECONDITION) {
      PetscCall(FacePCApply(&bqp->face, last - first + 1, free_variables + first - 1, bqp->v, bqp->prod));
    } else {
      PetscCall(MatMult(tao->hessian, bqp->v, bqp->prod));
      bqp->products++;
    }
  }
}

/* One solve by bqp, from TAO's solution into it. */
static PetscErrorCode run(Tao tao, PetscReal stop_d, PetscReal *solved) {
  TaoBqp *bqp = tao->data;
  struct bqp_control_type control;
  struct bqp_inform_type inform;
  PetscMPIInt ranks;
  void *data;
  Arrays a;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)tao), &ranks));
  PetscCall(MatHasOperation(tao->hessian, MATOP_GET_ROW, &bqp->is_stored));
  bqp->is_stored = bqp->is_stored && ranks == 1;
  bqp_initialize(&data, &control, &bqp->status);
  PetscCheck(data, PETSC_COMM_SELF, PETSC_ERR_MEM, "bqp: out of memory");
  control.stop_d = stop_d, control.maxit = tao->max_it - (bqp->earlier_iterations = tao->niter);
  bqp_set_option(&data, "stopping", bqp->is_absolute ? "absolute" : "scale-free");
  if (ranks > 1) bqp_set_reduction(&data, reduce, tao);
  if (tao->numbermonitors > 0) bqp_set_monitor(&data, monitor, tao);

  PetscCall(VecGetLocalSize(tao->solution, &a.n));
  PetscCall(PetscMalloc1(a.n, &a.x_stat));
  PetscCall(VecGetArrayRead(bqp->g, &a.g));
  PetscCall(VecGetArrayRead(tao->XL, &a.lower));
  PetscCall(VecGetArrayRead(tao->XU, &a.upper));
  PetscCall(VecGetArray(tao->solution, &a.x));
  PetscCall(VecGetArray(bqp->z, &a.z));
  PetscCall((bqp->is_stored ? solve_stored : solve_by_requests)(tao, &data, &control, a));
  PetscCall(VecRestoreArray(bqp->z, &a.z));
  PetscCall(VecRestoreArray(tao->solution, &a.x));
  PetscCall(VecRestoreArrayRead(tao->XU, &a.upper));
  PetscCall(VecRestoreArrayRead(tao->XL, &a.lower));
  PetscCall(VecRestoreArrayRead(bqp->g, &a.g));
  PetscCall(PetscFree(a.x_stat));

  const int has_point = bqp->status == 0 || bqp->status == -7 || (bqp->status <= -16 && bqp->status >= -20);
  char cause[256];
  PetscCall(PetscStrncpy(cause, bqp_last_error(&data), sizeof cause));
  bqp_terminate(&data, &control, &inform);
  PetscCall(bqp->failure);
  PetscCheck(has_point, PetscObjectComm((PetscObject)tao), bqp->status == -1 ? PETSC_ERR_MEM : PETSC_ERR_ARG_WRONG, "bqp: %s", cause);
  tao->niter = bqp->earlier_iterations + inform.iter, tao->ksp_its += inform.cg_iter, tao->ksp_tot_its += inform.cg_iter;
  *solved = inform.obj;
  return 0;
}

static PetscErrorCode solve(Tao tao) {
  TaoBqp *bqp = tao->data;
  PetscReal objective, solved, first[2], narrowing;
  PetscInt n;
  bqp->products = bqp->reductions = bqp->face.setups = bqp->status = bqp->failure = 0, bqp->is_quadratic = PETSC_TRUE;
  PetscCall(TaoComputeVariableBounds(tao));
  if (!tao->XL) {
    PetscCall(VecDuplicate(tao->solution, &tao->XL));
    PetscCall(VecSet(tao->XL, PETSC_NINFINITY));
  }
  if (!tao->XU) {
    PetscCall(VecDuplicate(tao->solution, &tao->XU));
    PetscCall(VecSet(tao->XU, PETSC_INFINITY));
  }
  PetscCall(VecMedian(tao->XL, tao->solution, tao->XU, tao->solution));
  tao->reason = TAO_CONTINUE_ITERATING;
  PetscCall(judge(tao, &objective));
  if (tao->reason != TAO_CONTINUE_ITERATING) return 0;
  PetscCall(fit_quadratic(tao, objective));
  PetscCall(VecNorm(tao->gradient, NORM_2, &first[1]));
  PetscCall(VecGetSize(tao->solution, &n));
  first[0] = PetscAbs(objective), narrowing = 2 / PetscSqrtReal(n + 4.0);

  for (int tries = 1; tao->reason == TAO_CONTINUE_ITERATING; tries++) {
    const PetscReal relative = tries > 1 ? tao->grtol * PetscAbs(objective) : 0;
    const PetscReal tolerance = PetscMax(PetscMax(tao->gatol, tao->gttol * tao->gnorm0), relative);
    PetscCall(run(tao, narrowing * tolerance, &solved));
    PetscCall(judge(tao, &objective));
    if (tao->reason != TAO_DIVERGED_NAN) PetscCall(check_quadratic(tao, objective, solved, first));
    if (tao->reason != TAO_CONTINUE_ITERATING) break;
    if (bqp->status == -7 || bqp->status == -20) tao->reason = TAO_DIVERGED_USER;
    else if (bqp->status != 0 || tries == TRIES) tao->reason = TAO_DIVERGED_LS_FAILURE;
    narrowing *= 0.3 * PetscMin(1, tolerance / tao->residual);
  }
  return 0;
}

static PetscErrorCode set_up(Tao tao) {
  TaoBqp *bqp = tao->data;
  PetscCheck(tao->hessian, PetscObjectComm((PetscObject)tao), PETSC_ERR_ARG_WRONGSTATE, "bqp needs TaoSetHessian()");
  Vec *vectors[] = {&tao->gradient, &bqp->g, &bqp->z, &bqp->v, &bqp->prod};
  for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++)
    if (!*vectors[k]) PetscCall(VecDuplicate(tao->solution, vectors[k]));
  return 0;
}

static PetscErrorCode set_from_options(Tao tao, PetscOptionItems *PetscOptionsObject) {
  TaoBqp *bqp = tao->data;
  PetscOptionsHeadBegin(PetscOptionsObject, "bqp, for convex quadratics under bounds");
  PetscCall(PetscOptionsBool("-tao_bqp_absolute", "Stop on TAO's tolerances alone, without bqp's test of the objective",
                             NULL, bqp->is_absolute, &bqp->is_absolute, NULL));
  PetscOptionsHeadEnd();
  return 0;
}

static PetscErrorCode view(Tao tao, PetscViewer viewer) {
  TaoBqp *bqp = tao->data;
  PetscBool is_text;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &is_text));
  if (!is_text) return 0;
  PetscCall(PetscViewerASCIIPrintf(viewer, "bqp %s: %s\n", bqp_version(),
                                   bqp->is_quadratic ? bqp_status_message(bqp->status) : "the objective is not quadratic"));
  if (bqp->is_stored) return PetscViewerASCIIPrintf(viewer, "the Hessian was passed to bqp\n");
  PetscCall(PetscViewerASCIIPrintf(viewer, "%" PetscInt_FMT " products, %" PetscInt_FMT " reductions, %" PetscInt_FMT
                                   " set-ups of the preconditioner\n", bqp->products, bqp->reductions, bqp->face.setups));
  return bqp->face.setups > 0 ? PCView(bqp->face.pc, viewer) : 0;
}

static PetscErrorCode destroy(Tao tao) {
  TaoBqp *bqp = tao->data;
  Vec *vectors[] = {&bqp->g, &bqp->z, &bqp->v, &bqp->prod};
  for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++) PetscCall(VecDestroy(vectors[k]));
  PetscCall(FacePCDestroy(&bqp->face));
  return PetscFree(tao->data);
}

static PetscErrorCode create(Tao tao) {
  TaoBqp *bqp;
  PetscCall(PetscNew(&bqp));
  tao->data = bqp, bqp->face.owner = (PetscObject)tao, bqp->is_quadratic = PETSC_TRUE;
  tao->ops->setup = set_up, tao->ops->solve = solve, tao->ops->view = view, tao->ops->destroy = destroy;
  tao->ops->setfromoptions = set_from_options;
  if (!tao->max_it_changed) tao->max_it = 1000;
  return 0;
}

/* PETSc calls this when it loads libbqp_petsc. A program that links the library calls it after PetscInitialize(). */
PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_bqp_petsc(void) { return TaoRegister("bqp", create); }
