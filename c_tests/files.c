/* Specfiles in, and SIF files out. */

#include "check.h"

static void read_a_specfile(void) {
  struct chain c;
  chain_open(&c, 3);
  write_file("test.spc",
             "BEGIN BQPB\n maximum-number-of-iterations 1\nEND\n"
             "BEGIN BQP SPECIFICATIONS ! ours\n"
             "  error-printout-device 9\n"
             "  maximum-number-of-iterations 50\n"
             "  dual-accuracy-required 1.0D-4 * a comment\n"
             "  space-critical\n"
             "  output-line-prefix \"qp! \"\n"
             "  cold-start 1,5\n"
             "END\n");
  c.control.f_indexing = true;
  strcpy(c.control.sbls_control.symmetric_linear_solver, "ma57 ");
  bqp_read_specfile(&c.control, "test.spc");
  CHECK(c.control.maxit == 50 && c.control.stop_d == (rpc_)1e-4 && c.control.space_critical && c.control.f_indexing);
  CHECK(strncmp(c.control.prefix, "\"qp! \" ", 7) == 0 && strlen(c.control.prefix) == 30 && c.control.cold_start == 1);
  const char *warning = take_file("fort.9");
  CHECK(strstr(warning, "line 10") && strstr(warning, "comma"));

  CHECK(take_file("test.spc") != NULL);
  bqp_read_specfile(&c.control, "test.spc");
  CHECK(strstr(take_file("fort.9"), "test.spc") && take_file("test.spc") == NULL);
  CHECK(chain_import(&c) == 1 && chain_solve(&c) == 0);
  chain_close(&c);
}

static void write_a_sif_file(void) {
  const rpc_ val[] = {1, 0.5, 2, 0, 0, 0}, g[] = {0, 2, 0}, x_l[] = {-1, (rpc_)-1e20, 3}, x_u[] = {1, (rpc_)1e20, 3};
  rpc_ x[] = {0.5, 0, 0}, z[3];
  ipc_ x_stat[3], status;
  struct chain c;
  chain_open(&c, 3);
  c.control.generate_sif_file = true;
  bqp_import(&c.control, &c.data, &status, 3, "dense", 0, NULL, NULL, NULL);
  bqp_solve_given_h(&c.data, &status, 3, 6, val, g, 1, x_l, x_u, x, z, x_stat);
  CHECK(status == 0);
  CHECK(strcmp(take_file("BQPPROB.SIF"),
               "NAME          BQPPROB\nVARIABLES\n    X1\n    X2\n    X3\n"
               "GROUPS\n N  OBJ       X2        2.0\n"
               "CONSTANTS\n    RHS       OBJ       -1.0\n"
               "BOUNDS\n FR BND       'DEFAULT'\n LO BND       X1        -1.0\n UP BND       X1        1.0\n"
               " FX BND       X3        3.0\n"
               "START POINT\n V  START     X1        0.5\n V  START     X3        3.0\n"
               "QUADRATIC\n    X1        X1        1.0\n    X2        X1        0.5\n    X2        X2        2.0\n"
               "ENDATA\n") == 0);

  strcpy(c.control.sif_file_name, "%s; other.SIF");
  c.g[0] = (rpc_)(-1e-30 / 3);
  CHECK(chain_import(&c) == 1 && chain_solve(&c) == 0 && strstr(take_file("%s; other.SIF"), "X1        -3.33333E-31\n"));
  strcpy(c.control.sif_file_name, "no/such/folder");
  c.control.print_level = 1, c.control.out = 0, c.control.error = 9;
  CHECK(chain_import(&c) == 1 && chain_solve(&c) == 0 && strstr(take_file("fort.9"), "no/such/folder"));
  chain_close(&c);
}

void test_files(void) {
  read_a_specfile();
  write_a_sif_file();
}
