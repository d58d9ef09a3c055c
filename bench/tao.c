/* PETSc's TAO on a problem in drive.c's format. usage: tao PROBLEM.bin TOLERANCE X.out [PETSc options]; prints seconds. */
#include <petsctao.h>

static Mat h;
static Vec g;

static PetscErrorCode evaluate(Tao tao, Vec x, PetscReal *f, Vec gradient, void *unused) {
  PetscScalar linear, quadratic;
  (void)tao, (void)unused;
  MatMult(h, x, gradient);
  VecDot(x, gradient, &quadratic);
  VecDot(x, g, &linear);
  *f = linear + quadratic / 2;
  return VecAXPY(gradient, 1, g);
}

static PetscErrorCode constant(Tao tao, Vec x, Mat a, Mat b, void *unused) {
  (void)tao, (void)x, (void)a, (void)b, (void)unused;
  return 0;
}

static void *take(FILE *in, size_t count, size_t size) {
  void *p = malloc(count * size + 1);
  if (fread(p, size, count, in) != count) exit(3);
  return p;
}

int main(int argc, char **argv) {
  PetscInitialize(&argc, &argv, NULL, NULL);
  FILE *in = fopen(argv[1], "rb");
  int *head = take(in, 3, 4), n = head[0], ne = head[1], *length = calloc(n, 4);
  take(in, 1, 8);
  int *row = take(in, ne, 4), *col = take(in, ne, 4);
  double *val = take(in, ne, 8), *data[4];
  Vec v[4];
  for (int k = 0; k < 4; k++) data[k] = take(in, n, 8);
  for (int i = 0; i < n; i++) {
    data[1][i] = PetscMax(data[1][i], PETSC_NINFINITY);
    data[2][i] = PetscMin(data[2][i], PETSC_INFINITY);
  }
  for (int k = 0; k < 4; k++) VecCreateSeqWithArray(PETSC_COMM_SELF, 1, n, data[k], &v[k]);
  g = v[0];
  for (int k = 0; k < ne; k++) { length[row[k]]++; length[col[k]] += row[k] != col[k]; }
  MatCreateSeqAIJ(PETSC_COMM_SELF, n, n, 0, length, &h);
  for (int k = 0; k < ne; k++) {
    MatSetValue(h, row[k], col[k], val[k], INSERT_VALUES);
    MatSetValue(h, col[k], row[k], val[k], INSERT_VALUES);
  }
  MatAssemblyBegin(h, MAT_FINAL_ASSEMBLY);
  MatAssemblyEnd(h, MAT_FINAL_ASSEMBLY);
  double began = MPI_Wtime();
  Tao tao;
  TaoCreate(PETSC_COMM_SELF, &tao);
  TaoSetType(tao, TAOGPCG);
  TaoSetSolution(tao, v[3]);
  TaoSetVariableBounds(tao, v[1], v[2]);
  TaoSetObjectiveAndGradient(tao, NULL, evaluate, NULL);
  TaoSetHessian(tao, h, h, constant, NULL);
  TaoSetTolerances(tao, atof(argv[2]), 0, 0);
  TaoSetMaximumIterations(tao, 100000);
  TaoSetMaximumFunctionEvaluations(tao, 10000000);
  TaoSetFromOptions(tao);
  TaoSolve(tao);
  printf("%.9g\n", MPI_Wtime() - began);
  FILE *out = fopen(argv[3], "wb");
  fwrite(data[3], 8, n, out);
  fclose(out);
  return PetscFinalize();
}
