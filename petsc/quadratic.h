/* The quadratic that a TAO program's function is taken for.

   A variable with equal bounds is pinned, and programs leave anything in its row and column of the Hessian. So the quadratic
   is in the other variables alone: in its x, bounds and products, the pinned ones are zero. */

#ifndef QUADRATIC_H
#define QUADRATIC_H

#include <petsc/private/taoimpl.h>

typedef struct {
  /* 1 where a variable can move, else 0; and the values of those that cannot. */
  Vec moves, pinned;
  /* The point at which it was fitted, on which a Hessian of differences goes on relying. */
  Vec base;
  Vec x, lower, upper, g, z, work;
  PetscReal f;
  /* The sizes of the value and of the gradient from which it was fitted. */
  PetscReal first_value, first_gradient;
} Quadratic;

PetscErrorCode QuadraticSetUp(Quadratic *q, Vec like);

/* Fits it to TAO's Hessian, and to its gradient and this `objective` at its solution. */
PetscErrorCode QuadraticFit(Quadratic *q, Tao tao, PetscReal objective);

/* Sets `out` to the product with `v`, whose pinned elements may be anything. */
PetscErrorCode QuadraticMult(Quadratic *q, Mat hessian, Vec v, Vec out);

/* Sets `solution` to the program's point for this rank's part of a quadratic's x. */
PetscErrorCode QuadraticPlace(Quadratic *q, const PetscScalar *x, Vec solution);

/* Compares TAO's gradient and `objective` with z and the value that was `solved` for, and prints any difference. */
PetscErrorCode QuadraticCheck(Quadratic *q, Tao tao, PetscReal objective, PetscReal solved, PetscBool *agrees);

PetscErrorCode QuadraticDestroy(Quadratic *q);

#endif
