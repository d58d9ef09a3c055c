/* Prints what a program can see of a BQP library. tests/c_programs.rs links it to ours and to GALAHAD's, and compares.
   Lines that start with "differs" are the deliberate differences. */

#include "check.h"

#define SHOW(field) printf(#field " %.6g\n", (double)c.field)
#define SHOW_TEXT(field) printf(#field " [%s]\n", c.field)

static struct chain c;

static void show_defaults(void) {
  ipc_ status;
  chain_open(&c, 10);
  /* Every number and flag before the strings, through the offsets of our header. */
  for (ipc_ *field = &c.control.error; field <= &c.control.sif_file_device; field++) printf("%d ", (int)*field);
  for (rpc_ *field = &c.control.infinity; field <= &c.control.cpu_time_limit; field++) printf("%.6g ", *field);
  for (bool *field = &c.control.exact_arcsearch; field <= &c.control.generate_sif_file; field++) printf("%d ", *field);
  struct sbls_control_type *sbls = &c.control.sbls_control;
  for (ipc_ *field = &sbls->error; field <= &sbls->ordering; field++) printf("%d ", (int)*field);
  for (rpc_ *field = &sbls->pivot_tol; field <= &sbls->stop_relative; field++) printf("%.6g ", *field);
  for (bool *field = &sbls->remove_dependencies; field <= &sbls->deallocate_error_fatal; field++) printf("%d ", *field);
  SHOW(control.f_indexing), SHOW_TEXT(control.sif_file_name), SHOW_TEXT(control.prefix), SHOW_TEXT(control.sbls_control.prefix);

  bqp_information(&c.data, &c.inform, &status);
  printf("import %d\n", (int)chain_import(&c));
  SHOW(inform.status), SHOW(inform.alloc_status), SHOW(inform.factorization_status), SHOW(inform.iter), SHOW(inform.cg_iter);
  SHOW(inform.obj), SHOW(inform.norm_pg), SHOW(inform.time.total), SHOW(inform.sbls_inform.status);

  write_file("original.spc", "BEGIN BQP\n maximum-number-of-iterations 77\n dual-accuracy-required 1.0D-7\n space-critical ON\nEND\n");
  bqp_read_specfile(&c.control, "original.spc");
  SHOW(control.maxit), SHOW(control.stop_d), SHOW(control.space_critical);
  write_file("original.spc", "BEGIN BQP\n dual-accuracy-required 1e-8\nEND\n");
  bqp_read_specfile(&c.control, "original.spc");
  printf("differs: 1e-8 in a specfile reads as %g\n", c.control.stop_d);
  chain_close(&c);
}

static void show_answer(void) {
  printf("status %d, objective %.5f:", (int)c.inform.status, c.inform.obj);
  for (ipc_ i = 0; i < c.n; i++) printf(" %.3f %.3f %d", c.x[i] + 1e-4, c.z[i] + 1e-4, (int)c.x_stat[i]);
  printf("\n");
}

static void show_answers(void) {
  for (int mode = 0; mode < 4; mode++) {
    ipc_ status;
    chain_open(&c, 12);
    c.control.f_indexing = mode & 1, c.x_u[0] = -0.125;
    memset(c.z, 0, sizeof(rpc_) * 12);
    if (mode & 2) bqp_import_without_h(&c.control, &c.data, &status, c.n), chain_solve_reverse(&c, CAREFUL);
    else chain_import(&c), chain_solve(&c);
    show_answer();
    chain_close(&c);
  }
}

static ipc_ import(const char *type) {
  ipc_ status;
  bqp_import(&c.control, &c.data, &status, c.n, type, c.ne, NULL, NULL, NULL);
  return status;
}

static void import_without_h(void) {
  ipc_ status;
  bqp_import_without_h(&c.control, &c.data, &status, c.n);
}

static ipc_ solve(void) {
  ipc_ status = 1;
  memset(c.x, 0, sizeof(rpc_) * (size_t)c.n);
  bqp_solve_given_h(&c.data, &status, c.n, c.ne, c.val, c.g, c.f, c.x_l, c.x_u, c.x, c.z, c.x_stat);
  return status;
}

#define CASE(label, steps) (chain_open(&c, 6), printf(label " %d\n", (int)(steps)), chain_close(&c))

int main(void) {
  show_defaults();
  show_answers();
  CASE("crossed bounds", (c.x_u[2] = -9, chain_import(&c), solve()));
  CASE("no iterations", (c.control.maxit = 0, chain_import(&c), solve()));
  CASE("unknown format", import("banded"));
  CASE("no indices", import("coordinate"));
  CASE("no H", (import_without_h(), solve()));
  CASE("differs: a NaN in g gives", (c.g[1] = NAN, chain_import(&c), solve()));
  CASE("differs: an unbounded problem gives", (memset(c.val, 0, sizeof(rpc_) * 11), c.g[1] = -1, chain_import(&c), solve()));
  return 0;
}
