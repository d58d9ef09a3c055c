/* Calls two variants through galahad_c.h, whatever macros are set, and prints what examples/first.c does. */

#include <stdio.h>

#include "galahad_c.h"

int main(void) {
  double h[] = {2, 1, 2}, g[] = {-4, 1}, x_l[] = {0, 0}, x_u[] = {5, 5}, x[] = {1, 1}, z[2];
  float h_s[] = {2, 1, 2}, g_s[] = {-4, 1}, x_l_s[] = {0, 0}, x_u_s[] = {5, 5}, x_s[] = {1, 1}, z_s[2];
  int32_t status, x_stat[2];
  int64_t status_64, x_stat_64[2];
  struct bqp_control_type control;
  struct bqp_control_type_s control_s;
  struct bqp_control_type_s_64 control_s_64;
  struct bqp_inform_type inform;
  struct bqp_inform_type_s_64 inform_s_64;
  void *data, *data_s;

  bqp_initialize_s(&data_s, &control_s, &status);
  bqp_terminate_s(&data_s, NULL, NULL);
  bqp_initialize(&data, &control, &status);
  bqp_initialize_s_64(&data_s, &control_s_64, &status_64);
  bqp_import(&control, &data, &status, 2, "dense", 3, NULL, NULL, NULL);
  bqp_import_s_64(&control_s_64, &data_s, &status_64, 2, "dense", 3, NULL, NULL, NULL);
  bqp_solve_given_h(&data, &status, 2, 3, h, g, 0, x_l, x_u, x, z, x_stat);
  bqp_solve_given_h_s_64(&data_s, &status_64, 2, 3, h_s, g_s, 0, x_l_s, x_u_s, x_s, z_s, x_stat_64);
  bqp_terminate(&data, &control, &inform);
  bqp_terminate_s_64(&data_s, &control_s_64, &inform_s_64);

  printf("status %d, x = (%g, %g), objective %g\n", (int)inform_s_64.status, x_s[0], x[1], inform.obj);
  return control_s.infinity != 1e19f || sizeof control_s != 3488 || sizeof inform_s_64 != 7080;
}
