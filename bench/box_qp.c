/* Times MuJoCo's mju_boxQP from C, since Python's overhead would exceed a small solve. */
#include <math.h>
#include <stdlib.h>
#include <time.h>

typedef const double *reals;
typedef int box_qp(double *x, double *factor, int *free_list, reals h, reals g, int n, reals lower, reals upper);

/* The fastest of the solves that fit in a hundredth of a second, each with the workspace that it must be given. */
double time_box_qp(box_qp *solve, int n, reals h, reals g, reals lower, reals upper, reals start, double *x) {
  double fastest = INFINITY;
  for (double spent = 0; spent < 0.01;) {
    struct timespec before, after;
    for (int i = 0; i < n; i++) x[i] = start[i];
    clock_gettime(CLOCK_MONOTONIC, &before);
    double *factor = malloc(sizeof(double) * n * (n + 7));
    int *free_list = malloc(sizeof(int) * n);
    solve(x, factor, free_list, h, g, n, lower, upper);
    clock_gettime(CLOCK_MONOTONIC, &after);
    free(free_list);
    free(factor);
    const double seconds = (double)(after.tv_sec - before.tv_sec) + 1e-9 * (after.tv_nsec - before.tv_nsec);
    fastest = fmin(fastest, seconds), spent += seconds;
  }
  return fastest;
}

/* Solves count problems with their own H and g, each from its own x. */
void each_box_qp(box_qp *solve, int n, long count, reals h, reals g, reals lower, reals upper, double *x) {
  double factor[n * (n + 7)];
  int free_list[n];
  for (long k = 0; k < count; k++) solve(x + k * n, factor, free_list, h + k * n * n, g + k * n, n, lower, upper);
}
