#include <stdio.h>
#include "galahad_bqp.h"

int main(void) {
  /* Minimize x0^2 + x0 x1 + x1^2 - 4 x0 + x1 over [0, 5]^2. H is its lower triangle, by rows. */
  rpc_ h[] = {2, 1, 2}, g[] = {-4, 1}, x_l[] = {0, 0}, x_u[] = {5, 5}, x[] = {1, 1}, z[2];
  ipc_ status, x_stat[2];
  struct bqp_control_type control;
  struct bqp_inform_type inform;
  void *data;

  bqp_initialize(&data, &control, &status);
  bqp_import(&control, &data, &status, 2, "dense", 3, NULL, NULL, NULL);
  bqp_solve_given_h(&data, &status, 2, 3, h, g, 0, x_l, x_u, x, z, x_stat);
  bqp_information(&data, &inform, &status);
  bqp_terminate(&data, &control, &inform);

  printf("status %d, x = (%g, %g), objective %g\n", (int)inform.status, x[0], x[1], inform.obj);
  return inform.status != 0;
}
