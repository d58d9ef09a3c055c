/* The TAO solver type "bqp". It hands a quadratic under bounds to bqp, and reports in TAO's terms.

     mpiexec -n 2 ./program -dll_append libbqp_petsc.so -tao_type bqp */

#include "all_reduce.h"
#include "face_pc.h"
#include "quadratic.h"

#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
#error "The TAO type bqp needs a PETSc whose scalars are real doubles."
#endif
#ifdef PETSC_USE_64BIT_INDICES
#define INTEGER_64
#endif
#include "bqp_extras.h"

#if PETSC_VERSION_GE(3, 23, 0)
typedef PetscOptionItems OptionItems;
#else
typedef PetscOptionItems *OptionItems;
#endif

/* bqp bounds the largest element of the projected gradient, and TAO its 2-norm. Each try narrows the gap that is left. */
enum { TRIES = 4, MAX_IT = 1000 };

typedef struct {
  Quadratic q;
  FacePC face;
  PetscBool is_absolute;
  /* The vectors of a request, and one for what TAO is shown in between. */
  Vec v, prod, shown;
  /* What the last solve did. */
  PetscBool is_stored, is_quadratic;
  PetscInt products, reductions;
  PetscReal objective;
  ipc_ status;
  /* What TAO's own tolerances say of its solution, which waits for bqp's test of the objective. */
  TaoConvergedReason withheld;
  /* The first failure inside a callback, which cannot return one. */
  PetscErrorCode failure;
} TaoBqp;

static void reduce(void *context, double *values, int sums, int maxima) {
  Tao tao = context;
  TaoBqp *bqp = tao->data;
  PetscErrorCode failure = SumsAndMaxima(PetscObjectComm((PetscObject)tao), values, sums, maxima);
  if (!bqp->failure) bqp->failure = failure;
  bqp->reductions++;
}

/* Evaluates the user's function at the solution, and lets TAO's history, monitors and test see that. */
static PetscErrorCode judge(Tao tao) {
  TaoBqp *bqp = tao->data;
  PetscReal residual;
  bqp->withheld = TAO_CONTINUE_ITERATING;
  PetscCall(TaoComputeObjectiveAndGradient(tao, tao->solution, &bqp->objective, tao->gradient));
  PetscCall(VecBoundGradientProjection(tao->gradient, tao->solution, tao->XL, tao->XU, bqp->shown));
  PetscCall(VecNorm(bqp->shown, NORM_2, &residual));
  if (PetscIsInfOrNanReal(bqp->objective) || PetscIsInfOrNanReal(residual)) {
    tao->reason = TAO_DIVERGED_NAN;
    return 0;
  }
  PetscCall(TaoLogConvergenceHistory(tao, bqp->objective, residual, 0, tao->ksp_tot_its));
  PetscCall(TaoMonitor(tao, tao->niter, bqp->objective, residual, 0, 1));
  if (tao->reason != TAO_CONTINUE_ITERATING) return 0;
  PetscCall(tao->ops->convergencetest(tao, tao->cnvP));
  const PetscBool is_by_gradient =
      tao->reason == TAO_CONVERGED_GATOL || tao->reason == TAO_CONVERGED_GRTOL || tao->reason == TAO_CONVERGED_GTTOL;
  if (is_by_gradient && !bqp->is_absolute && tao->ops->convergencetest == TaoDefaultConvergenceTest)
    bqp->withheld = tao->reason, tao->reason = TAO_CONTINUE_ITERATING;
  return 0;
}

/* One iteration as TAO sees it: the user's update, a move to what is `shown`, and the verdict on that. */
static PetscErrorCode step(Tao tao) {
  TaoBqp *bqp = tao->data;
  if (tao->ops->update) PetscCall(tao->ops->update(tao, tao->niter, tao->user_update));
  PetscCall(VecCopy(bqp->shown, tao->solution));
  tao->niter++;
  return judge(tao);
}

static int on_iteration(void *context, int iter, double obj, double norm_pg, const double *x) {
  Tao tao = context;
  TaoBqp *bqp = tao->data;
  (void)obj, (void)norm_pg;
  if (iter > 0 && !bqp->failure) bqp->failure = QuadraticPlace(&bqp->q, x, bqp->shown);
  if (iter > 0 && !bqp->failure) bqp->failure = step(tao);
  return bqp->failure || tao->reason != TAO_CONTINUE_ITERATING;
}

/* The arrays of one call. */
typedef struct {
  const rpc_ *g, *lower, *upper;
  rpc_ *x, *z;
  ipc_ n, *x_stat;
} Arrays;

/* Passes the upper triangle, which every assembled type of matrix has, less the entries of pinned variables. */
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
      if (a.lower[i] == a.upper[i]) continue;
      PetscCall(MatGetRow(tao->hessian, i, &length, &places, &row));
      for (PetscInt k = 0; k < length; k++) {
        if (places[k] < i || a.lower[places[k]] == a.upper[places[k]]) continue;
        if (fills) columns[count] = places[k], values[count] = row[k];
        count++;
      }
      PetscCall(MatRestoreRow(tao->hessian, i, &length, &places, &row));
    }
  }
  PetscCall(MatRestoreRowUpperTriangular(tao->hessian));
  bqp_import(control, data, &bqp->status, a.n, count ? "sparse_by_rows" : "zero", count, NULL, columns, starts);
  bqp_solve_given_h(data, &bqp->status, a.n, count, values, a.g, bqp->q.f, a.lower, a.upper, a.x, a.z, a.x_stat);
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
    bqp_solve_reverse_h_prod(data, &bqp->status, a.n, a.g, bqp->q.f, a.lower, a.upper, a.x, a.z, a.x_stat, v, prod,
                             free_variables, &first, &last, free_variables, 0);
    PetscCall(VecRestoreArrayRead(bqp->prod, &prod));
    PetscCall(VecRestoreArray(bqp->v, &v));
    PetscCall(bqp->failure);
    if (bqp->status < 2) return PetscFree(free_variables);
    if (bqp->status == BQP_PRECONDITION) {
      PetscCall(FacePCApply(&bqp->face, last - first + 1, free_variables + first - 1, bqp->v, bqp->prod));
    } else {
      PetscCall(QuadraticMult(&bqp->q, tao->hessian, bqp->v, bqp->prod));
      bqp->products++;
    }
  }
}

/* One solve by bqp, from the quadratic's x into it, and into what is `shown`. */
static PetscErrorCode run(Tao tao, PetscReal stop_d, PetscReal *solved) {
  TaoBqp *bqp = tao->data;
  Quadratic *q = &bqp->q;
  struct bqp_control_type control;
  struct bqp_inform_type inform;
  PetscMPIInt ranks;
  void *data;
  Arrays a;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)tao), &ranks));
  PetscCall(HasRows(tao->hessian, &bqp->is_stored));
  bqp->is_stored = bqp->is_stored && ranks == 1;
  bqp_initialize(&data, &control, &bqp->status);
  PetscCheck(data, PETSC_COMM_SELF, PETSC_ERR_MEM, "bqp: out of memory");
  control.stop_d = stop_d, control.maxit = PetscMax(tao->max_it - tao->niter, 0);
  bqp_set_option(&data, "stopping", bqp->is_absolute ? "absolute" : "scale-free");
  if (ranks > 1) bqp_set_reduction(&data, reduce, tao);
  bqp_set_callback(&data, on_iteration, tao);

  PetscCall(VecGetLocalSize(q->x, &a.n));
  PetscCall(PetscMalloc1(a.n, &a.x_stat));
  PetscCall(VecGetArrayRead(q->g, &a.g));
  PetscCall(VecGetArrayRead(q->lower, &a.lower));
  PetscCall(VecGetArrayRead(q->upper, &a.upper));
  PetscCall(VecGetArray(q->x, &a.x));
  PetscCall(VecGetArray(q->z, &a.z));
  PetscCall((bqp->is_stored ? solve_stored : solve_by_requests)(tao, &data, &control, a));
  PetscCall(QuadraticPlace(q, a.x, bqp->shown));
  PetscCall(VecRestoreArray(q->z, &a.z));
  PetscCall(VecRestoreArray(q->x, &a.x));
  PetscCall(VecRestoreArrayRead(q->upper, &a.upper));
  PetscCall(VecRestoreArrayRead(q->lower, &a.lower));
  PetscCall(VecRestoreArrayRead(q->g, &a.g));
  PetscCall(PetscFree(a.x_stat));

  const ipc_ status = bqp->status;
  const int has_point = status == 0 || status == -7 || status == -82 || (status <= -16 && status >= -20);
  char cause[256];
  PetscCall(PetscStrncpy(cause, bqp_last_error(&data), sizeof cause));
  bqp_terminate(&data, &control, &inform);
  PetscCall(bqp->failure);
  PetscCheck(has_point, PetscObjectComm((PetscObject)tao), status == -1 ? PETSC_ERR_MEM : PETSC_ERR_ARG_WRONG, "bqp: %s", cause);
  tao->ksp_its = inform.cg_iter, tao->ksp_tot_its += inform.cg_iter;
  *solved = inform.obj;
  return 0;
}

static PetscErrorCode start(Tao tao) {
  TaoBqp *bqp = tao->data;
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
  return judge(tao);
}

static PetscErrorCode solve(Tao tao) {
  TaoBqp *bqp = tao->data;
  PetscReal solved;
  PetscInt n;
  PetscBool is_shown;
  PetscCall(start(tao));
  if (tao->reason != TAO_CONTINUE_ITERATING) return 0;
  PetscCall(VecGetSize(tao->solution, &n));
  PetscReal narrowing = 2 / PetscSqrtReal(n + 4.0);

  for (int tries = 1; tao->reason == TAO_CONTINUE_ITERATING; tries++) {
    const PetscReal relative = tries > 1 ? tao->grtol * PetscAbs(bqp->objective) : 0;
    const PetscReal tolerance = PetscMax(PetscMax(tao->gatol, tao->gttol * tao->gnorm0), relative);
    /* A new fit takes out the error that inexact products have left in the last. */
    PetscCall(QuadraticFit(&bqp->q, tao, bqp->objective));
    PetscCall(run(tao, narrowing * tolerance, &solved));
    if (tao->reason != TAO_CONTINUE_ITERATING) break;
    PetscCall(VecEqual(bqp->shown, tao->solution, &is_shown));
    if (!is_shown && tao->niter < tao->max_it) PetscCall(step(tao));
    if (tao->reason != TAO_CONTINUE_ITERATING) break;
    if (bqp->status == -18 || (!is_shown && !bqp->withheld && tao->niter >= tao->max_it)) {
      tao->reason = TAO_DIVERGED_MAXITS;
      break;
    }
    PetscCall(QuadraticCheck(&bqp->q, tao, bqp->objective, solved, &bqp->is_quadratic));
    if (!bqp->is_quadratic || bqp->status == -7 || bqp->status == -20) tao->reason = TAO_DIVERGED_USER;
    else if (bqp->withheld) tao->reason = bqp->withheld;
    else if ((bqp->status != 0 && bqp->status != -17) || tries == TRIES) tao->reason = TAO_DIVERGED_LS_FAILURE;
    narrowing *= 0.3 * PetscMin(1, tolerance / tao->residual);
  }
  return 0;
}

/* What the projection takes from the gradient: positive at a lower bound, and negative at an upper one. */
static PetscErrorCode compute_dual(Tao tao, Vec lower, Vec upper) {
  TaoBqp *bqp = tao->data;
  PetscCheck(bqp->shown && tao->XL, PetscObjectComm((PetscObject)tao), PETSC_ERR_ARG_WRONGSTATE, "bqp has not solved yet");
  PetscCall(VecBoundGradientProjection(tao->gradient, tao->solution, tao->XL, tao->XU, bqp->shown));
  PetscCall(VecAYPX(bqp->shown, -1, tao->gradient));
  PetscCall(VecSet(upper, 0));
  PetscCall(VecPointwiseMax(lower, bqp->shown, upper));
  return VecWAXPY(upper, -1, lower, bqp->shown);
}

static PetscErrorCode set_up(Tao tao) {
  TaoBqp *bqp = tao->data;
  PetscCheck(tao->hessian, PetscObjectComm((PetscObject)tao), PETSC_ERR_ARG_WRONGSTATE, "bqp needs TaoSetHessian()");
  Vec *vectors[] = {&tao->gradient, &bqp->v, &bqp->prod, &bqp->shown};
  for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++)
    if (!*vectors[k]) PetscCall(VecDuplicate(tao->solution, vectors[k]));
  return QuadraticSetUp(&bqp->q, tao->solution);
}

static PetscErrorCode set_from_options(Tao tao, OptionItems PetscOptionsObject) {
  TaoBqp *bqp = tao->data;
  PetscOptionsHeadBegin(PetscOptionsObject, "bqp, for convex quadratics under bounds");
  PetscCall(PetscOptionsBool("-tao_bqp_absolute", "Stop on TAO's tolerances alone, without bqp's test of the objective",
                             NULL, bqp->is_absolute, &bqp->is_absolute, NULL));
  PetscOptionsHeadEnd();
  return KSPSetFromOptions(tao->ksp);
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
  Vec *vectors[] = {&bqp->v, &bqp->prod, &bqp->shown};
  for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++) PetscCall(VecDestroy(vectors[k]));
  PetscCall(QuadraticDestroy(&bqp->q));
  PetscCall(FacePCDestroy(&bqp->face));
  PetscCall(KSPDestroy(&tao->ksp));
  return PetscFree(tao->data);
}

/* Programs that were written for TAO's Newton methods set these up. Neither has an effect. */
static PetscErrorCode create_unused_parts(Tao tao) {
  const PetscObject owner = (PetscObject)tao;
  PetscCall(KSPCreate(PetscObjectComm(owner), &tao->ksp));
  PetscCall(KSPSetOptionsPrefix(tao->ksp, owner->prefix));
  PetscCall(TaoLineSearchCreate(PetscObjectComm(owner), &tao->linesearch));
  PetscCall(TaoLineSearchSetType(tao->linesearch, TAOLINESEARCHUNIT));
  PetscCall(TaoLineSearchUseTaoRoutines(tao->linesearch, tao));
  return TaoLineSearchSetOptionsPrefix(tao->linesearch, owner->prefix);
}

static PetscErrorCode create(Tao tao) {
  TaoBqp *bqp;
  PetscCall(PetscNew(&bqp));
  tao->data = bqp, bqp->face.owner = (PetscObject)tao, bqp->is_quadratic = PETSC_TRUE;
  tao->ops->setup = set_up, tao->ops->solve = solve, tao->ops->view = view, tao->ops->destroy = destroy;
  tao->ops->setfromoptions = set_from_options, tao->ops->computedual = compute_dual;
#if PETSC_VERSION_GE(3, 25, 0)
  tao->uses_gradient = tao->uses_hessian_matrices = PETSC_TRUE;
#endif
#if PETSC_VERSION_GE(3, 22, 0)
  PetscCall(TaoParametersInitialize(tao));
  PetscObjectParameterSetDefault(tao, max_it, MAX_IT);
#else
  if (!tao->max_it_changed) tao->max_it = MAX_IT;
#endif
  return create_unused_parts(tao);
}

/* PETSc calls this when it loads libbqp_petsc. A program that links the library calls it after PetscInitialize(). */
PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_bqp_petsc(void) {
  size_t width;
  PetscInt major, minor;
  /* The plug-in reads PETSc's private structs, whose layout depends on both of these. */
  PetscCall(PetscDataTypeGetSize(PETSC_INT, &width));
  PetscCheck(width == sizeof(PetscInt), PETSC_COMM_SELF, PETSC_ERR_SUP,
             "libbqp_petsc was built for %d-bit indices, but this PETSc has %d-bit ones: run `make petsc` with it",
             8 * (int)sizeof(PetscInt), 8 * (int)width);
  PetscCall(PetscGetVersionNumber(&major, &minor, NULL, NULL));
  PetscCheck(major == PETSC_VERSION_MAJOR && minor == PETSC_VERSION_MINOR, PETSC_COMM_SELF, PETSC_ERR_SUP,
             "libbqp_petsc was built for PETSc %d.%d, but this is %d.%d: run `make petsc` with it", PETSC_VERSION_MAJOR,
             PETSC_VERSION_MINOR, (int)major, (int)minor);
  return TaoRegister("bqp", create);
}
