/* A program that uses two of GALAHAD's packages. An unbounded problem shows whose BQP it got: only ours says -7. */

#include <stdio.h>

#include "galahad_bqp.h"

void bqpb_initialize(void **, void *, ipc_ *);
void bqpb_import(void *, void **, ipc_ *, ipc_, const char *, ipc_, const ipc_ *, const ipc_ *, const ipc_ *);
void bqpb_solve_qp(void **, ipc_ *, ipc_, ipc_, const rpc_ *, const rpc_ *, rpc_, const rpc_ *, const rpc_ *, rpc_ *,
                   rpc_ *, ipc_ *);

int main(void) {
  static uint64_t bqpb_control[1 << 14];
  const rpc_ h[] = {2, 1, 2}, g[] = {-4, 1}, flat[] = {0, 0, 0}, x_l[] = {0, 0}, x_u[] = {1e20, 1e20};
  rpc_ x[] = {1, 1}, z[] = {0, 0};
  ipc_ status, x_stat[2];
  void *data;

  bqpb_initialize(&data, bqpb_control, &status);
  bqpb_import(bqpb_control, &data, &status, 2, "dense", 3, NULL, NULL, NULL);
  status = 1;
  bqpb_solve_qp(&data, &status, 2, 3, h, g, 0, x_l, x_u, x, z, x_stat);
  printf("BQPB finds %.3f, ", x[0]);

  struct bqp_control_type control;
  bqp_initialize(&data, &control, &status);
  bqp_import(&control, &data, &status, 2, "dense", 3, NULL, NULL, NULL);
  bqp_solve_given_h(&data, &status, 2, 3, flat, g, 0, x_l, x_u, x, z, x_stat);
  printf("and BQP says %d\n", (int)status);
  return 0;
}
