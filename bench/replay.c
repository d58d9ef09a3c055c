/* Times each step of a control loop from C. Each starts from the last plan, shifted by one tick. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "../include/galahad_bqp.h"

typedef const double *reals;
typedef int box_qp(double *x, double *factor, int *free_list, reals h, reals g, int n, reals lower, reals upper);

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)(time.tv_sec % 100000) + 1e-9 * (double)time.tv_nsec;
}

/* With a rival, each H is a square, and otherwise a triangle. h_step is 0 if there is only one. Each of seconds is lowered
   to its step's time. */
void replay(box_qp *rival, int n, int shift, long steps, reals h, long h_step, reals g, reals lower, reals upper,
            double *plans, double *seconds) {
  double x[n], z[n], *factor = malloc(sizeof(double) * n * (n + 7));
  int x_stat[n], status, entries = n * (n + 1) / 2;
  struct bqp_control_type control;
  struct bqp_inform_type inform;
  void *data;
  bqp_initialize(&data, &control, &status);
  bqp_import(&control, &data, &status, n, "dense", entries, NULL, NULL, NULL);
  memset(x, 0, sizeof x);
  for (long k = 0; k < steps; k++) {
    const double began = now();
    if (rival) rival(x, factor, x_stat, h + k * h_step, g + k * n, n, lower, upper);
    else bqp_solve_given_h(&data, &status, n, entries, h + k * h_step, g + k * n, 0, lower, upper, x, z, x_stat);
    seconds[k] = fmin(seconds[k], now() - began);
    memcpy(plans + k * n, x, sizeof x);
    memmove(x, x + shift, sizeof(double) * (n - shift));
  }
  bqp_terminate(&data, &control, &inform);
  free(factor);
}
