#include "habits.h"

#if PETSC_VERSION_LT(3, 21, 0)
#define TaoMonitorSet TaoSetMonitor
#endif

static PetscInt monitored, updated, stop_at = -1;
static PetscReal own_tolerance;

PetscBool HasOption(const char *name) {
  PetscBool is_given = PETSC_FALSE;
  return !PetscOptionsHasName(NULL, NULL, name, &is_given) && is_given;
}

static PetscErrorCode drop_middle_variable(Mat *h) {
  PetscInt n, first, end, length;
  const PetscInt *columns;
  const PetscScalar *values;
  Mat rest;
  PetscCall(MatGetSize(*h, &n, NULL));
  PetscCall(MatGetOwnershipRange(*h, &first, &end));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 5, NULL, 4, NULL, &rest));
  for (PetscInt i = first; i < end; i++) {
    PetscCall(MatGetRow(*h, i, &length, &columns, &values));
    for (PetscInt k = 0; k < length; k++)
      if (i != n / 2 + 7 && columns[k] != n / 2 + 7) PetscCall(MatSetValue(rest, i, columns[k], values[k], INSERT_VALUES));
    PetscCall(MatRestoreRow(*h, i, &length, &columns, &values));
  }
  PetscCall(MatAssemblyBegin(rest, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(rest, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDestroy(h));
  *h = rest;
  return 0;
}

static PetscErrorCode pin(Mat hessian, Vec lower, Vec upper) {
  const PetscInt rows[] = {0, 1, 2, 50, 51};
  const PetscScalar heights[] = {0.1, 0.1, 0.1, 0.2, 0.2};
  const Vec bounds[] = {lower, upper};
  for (int k = 0; k < 2; k++) {
    PetscCall(VecSetValues(bounds[k], 5, rows, heights, INSERT_VALUES));
    PetscCall(VecAssemblyBegin(bounds[k]));
    PetscCall(VecAssemblyEnd(bounds[k]));
  }
  return MatZeroRows(hessian, 5, rows, 1, NULL, NULL);
}

PetscErrorCode ShapeProblem(Mat *h, Vec lower, Vec upper, Mat *hessian) {
  char format[32] = MATSAME;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-format", format, sizeof format, NULL));
  if (HasOption("-linear")) PetscCall(drop_middle_variable(h));
  PetscCall(MatSetOption(*h, MAT_SYMMETRIC, PETSC_TRUE));
  if (!strcmp(format, "transpose")) return MatCreateTranspose(*h, hessian);
  PetscCall(MatConvert(*h, format, MAT_INITIAL_MATRIX, hessian));
  return HasOption("-pinned") ? pin(*hessian, lower, upper) : 0;
}

static PetscErrorCode monitor(Tao tao, void *context) {
  PetscInt iteration;
  PetscReal told, found;
  Vec x;
  (void)context;
  PetscCall(TaoGetSolutionStatus(tao, &iteration, &told, NULL, NULL, NULL, NULL));
  PetscCall(TaoGetSolution(tao, &x));
  PetscCall(TaoComputeObjective(tao, x, &found));
  monitored += iteration == monitored && PetscAbs(told - found) <= 1e-12 * PetscAbs(found);
  return iteration == stop_at ? TaoSetConvergedReason(tao, TAO_CONVERGED_USER) : 0;
}

static PetscErrorCode update(Tao tao, PetscInt iteration, void *context) {
  (void)tao, (void)context;
  updated += iteration == updated;
  return 0;
}

static PetscErrorCode test(Tao tao, void *context) {
  PetscReal residual;
  (void)context;
  PetscCall(TaoGetSolutionStatus(tao, NULL, NULL, &residual, NULL, NULL, NULL));
  return residual < own_tolerance ? TaoSetConvergedReason(tao, TAO_CONVERGED_USER) : 0;
}

PetscErrorCode AddHooks(Tao tao) {
  KSP ksp;
  TaoLineSearch search;
  if (HasOption("-ksp")) {
    PetscCall(TaoGetKSP(tao, &ksp));
    PetscCall(KSPSetType(ksp, KSPCG));
    PetscCall(TaoGetLineSearch(tao, &search));
    PetscCall(TaoLineSearchSetType(search, TAOLINESEARCHARMIJO));
  }
  if (!HasOption("-hooks")) return 0;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-stop_at", &stop_at, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-own_test", &own_tolerance, NULL));
  if (own_tolerance > 0) PetscCall(TaoSetConvergenceTest(tao, test, NULL));
  PetscCall(TaoMonitorSet(tao, monitor, NULL, NULL));
  PetscCall(TaoSetUpdate(tao, update, NULL));
  return TaoSetConvergenceHistory(tao, NULL, NULL, NULL, NULL, 1000, PETSC_TRUE);
}

PetscErrorCode ReportHooks(Tao tao, Vec gradient) {
  PetscInt iterations, history;
  PetscReal least, imbalance;
  Vec lower, upper;
  if (!HasOption("-hooks")) return 0;
  PetscCall(TaoGetIterationNumber(tao, &iterations));
  PetscCall(TaoGetConvergenceHistory(tao, NULL, NULL, NULL, NULL, &history));
  if (updated == iterations && monitored == iterations + 1 && history == monitored)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "hooks kept in step, for %d iterations\n", (int)iterations));
  PetscCall(VecDuplicate(gradient, &lower));
  PetscCall(VecDuplicate(gradient, &upper));
  PetscCall(TaoComputeDualVariables(tao, lower, upper));
  PetscCall(VecMin(lower, NULL, &least));
  PetscCall(VecAXPBYPCZ(lower, -1, 1, 1, gradient, upper));
  PetscCall(VecNorm(lower, NORM_2, &imbalance));
  if (least >= 0 && imbalance <= 1e-5) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "the multipliers balance the gradient\n"));
  PetscCall(VecDestroy(&lower));
  return VecDestroy(&upper);
}
