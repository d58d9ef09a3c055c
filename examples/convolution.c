/* Restores a blurred signal whose values lie between 0 and 1. H is a convolution, and is never stored. */

#include <math.h>
#include <stdio.h>

#include "galahad_bqp.h"

enum { N = 4000 };
static const double DECAY = 0.7, RIDGE = 1e-3;

/* out = K v, where K_ij is in proportion to DECAY^|i - j|. One pass each way sums it. */
static void blur(const double *v, double *out) {
  double sum = 0, norm = (1 - DECAY) / (1 + DECAY);
  for (int i = 0; i < N; i++) out[i] = norm * (sum = DECAY * sum + v[i]);
  sum = 0;
  for (int i = N - 1; i >= 0; i--) out[i] += norm * DECAY * sum, sum = DECAY * sum + v[i];
}

int main(void) {
  static double truth[N], seen[N], g[N], x_l[N], x_u[N], x[N], z[N], v[N], prod[N], half[N];
  static int x_stat[N], nz_v[N], nz_prod[N];
  int status, first, last, products = 0, wrong = 0;

  /* Minimize 1/2 |K x - seen|^2 + 1/2 RIDGE |x|^2. */
  for (int i = 0; i < N; i++) truth[i] = sin(0.002 * i + 1e-5 * i * i) > 0.3, x_u[i] = 1;
  blur(truth, seen), blur(seen, g);
  for (int i = 0; i < N; i++) g[i] = -g[i];

  void *data;
  struct bqp_control_type control;
  struct bqp_inform_type inform;
  bqp_initialize(&data, &control, &status);
  bqp_import_without_h(&control, &data, &status, N);
  for (;;) {
    bqp_solve_reverse_h_prod(&data, &status, N, g, 0, x_l, x_u, x, z, x_stat, v, prod, nz_v, &first, &last, nz_prod, 0);
    if (status != 2 && status != 3) break;
    /* All of v is set for either request, so one branch answers both. */
    blur(v, half), blur(half, prod);
    for (int i = 0; i < N; i++) prod[i] += RIDGE * v[i];
    products++;
  }
  bqp_terminate(&data, &control, &inform);

  for (int i = 0; i < N; i++) wrong += (x[i] > 0.5) != (truth[i] > 0.5);
  printf("status %d after %d products: %d of %d values restored\n", status, products, N - wrong, N);
  return status != 0 || wrong > 0;
}
