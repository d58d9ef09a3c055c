/* Predictive control of a cart with a limited force, which must follow a target that jumps.

   At each step the controller plans HORIZON forces u that minimize |position - target|^2 + EFFORT |u|^2, and applies
   the first. H never changes, so one import serves every solve, and each starts from the last plan. */

#define _POSIX_C_SOURCE 199309L
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "bqp_extras.h"
#include "galahad_bqp.h"

enum { HORIZON = 30, ENTRIES = HORIZON * (HORIZON + 1) / 2, STEPS = 10000, STEPS_PER_TARGET = 100 };
static const double DT = 0.1, EFFORT = 0.05, MAX_FORCE = 1;

/* How far the force during step j has moved the cart by the end of step k >= j. */
static double reach(int k, int j) {
  return (k - j + 0.5) * DT * DT;
}

static double microseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return 1e6 * now.tv_sec + 1e-3 * now.tv_nsec;
}

static int by_size(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(void) {
  static rpc_ h[ENTRIES], g[HORIZON], u_l[HORIZON], u_u[HORIZON], u[HORIZON], z[HORIZON];
  static double times[STEPS];
  for (int i = 0; i < HORIZON; i++) {
    for (int j = 0; j <= i; j++)
      for (int k = i; k < HORIZON; k++) h[i * (i + 1) / 2 + j] += reach(k, i) * reach(k, j);
    h[i * (i + 1) / 2 + i] += EFFORT;
    u_l[i] = -MAX_FORCE, u_u[i] = MAX_FORCE;
  }

  struct bqp_control_type control;
  struct bqp_inform_type inform;
  void *data;
  ipc_ status, u_stat[HORIZON];
  bqp_initialize(&data, &control, &status);
  bqp_import(&control, &data, &status, HORIZON, "dense", ENTRIES, NULL, NULL, NULL);

  double position = 0, speed = 0, target = 0;
  for (int step = 0; step < STEPS; step++) {
    if (step % STEPS_PER_TARGET == 0) target = 2 * sin(step + 1);
    for (int j = 0; j < HORIZON; j++) {
      g[j] = 0;
      for (int k = j; k < HORIZON; k++) g[j] += reach(k, j) * (position + (k + 1) * DT * speed - target);
    }

    times[step] = -microseconds();
    bqp_solve_given_h(&data, &status, HORIZON, ENTRIES, h, g, 0, u_l, u_u, u, z, u_stat);
    times[step] += microseconds();
    if (status != 0) {
      fprintf(stderr, "step %d: status %d: %s\n", step, (int)status, bqp_last_error(&data));
      break;
    }

    position += DT * (speed + 0.5 * DT * u[0]), speed += DT * u[0];
    /* What is left of the plan is the next start. */
    for (int j = 0; j + 1 < HORIZON; j++) u[j] = u[j + 1];
  }
  bqp_terminate(&data, &control, &inform);
  if (status != 0) return 1;

  qsort(times, STEPS, sizeof *times, by_size);
  printf("The cart ends at %.3f, with its target at %.3f.\n", position, target);
  printf("%d solves of %d variables: median %.2f us, worst %.2f us\n", STEPS, HORIZON, times[STEPS / 2], times[STEPS - 1]);
  return 0;
}
