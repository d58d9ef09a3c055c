/* What TAO programs do besides solving. Each habit is switched on by its option. */

#include <petsctao.h>

/* -pinned: the first variables get equal bounds, and rows of the identity in the Hessian.
   -linear: a variable in the middle loses its row and column of `h`, with the diagonal entry.
   -format NAME: the Hessian has this type, or is a "transpose" that only multiplies. */
PetscErrorCode ShapeProblem(Mat *h, Vec lower, Vec upper, Mat *hessian);

/* -ksp: sets up the linear solver and the line search.
   -hooks: a monitor, an update and a history, with -stop_at ITERATION and -own_test RESIDUAL. */
PetscErrorCode AddHooks(Tao tao);

/* With -hooks, prints whether each was served at every iteration, and whether the multipliers balance the gradient. */
PetscErrorCode ReportHooks(Tao tao, Vec gradient);

PetscBool HasOption(const char *name);
