/* Each way to fail: its status, its message, the caller's arrays, and that the handle then solves a good problem. */

#include "bqp_extras.h"
#include "check.h"

enum { N = 40 };
static struct chain c;

static void begin(void) {
  chain_open(&c, N);
  for (int i = 0; i < N; i++) c.x[i] = 0, c.z[i] = 7, c.x_stat[i] = 7;
}

static void end(ipc_ status, ipc_ expected, const char *cause) {
  const char *message = bqp_last_error(&c.data);
  if (status != expected || !strstr(message, cause)) fprintf(stderr, "status %d: %s\n", (int)status, message);
  CHECK(status == expected && strstr(message, cause) && (*message != 0) == (status < 0));
  CHECK(!strstr(bqp_status_message(status), "unknown status"));
  bqp_information(&c.data, &c.inform, &status);
  CHECK(status == 0 && c.inform.status == expected);

  struct chain good;
  chain_open(&good, N);
  void *unused = good.data;
  good.data = c.data, c.data = unused;
  CHECK(chain_import(&good) == 1 && chain_solve(&good) == 0 && *bqp_last_error(&good.data) == 0);
  chain_check(&good);
  chain_close(&good);
  chain_close(&c);
}

static void end_refused(ipc_ status, ipc_ expected, const char *cause) {
  for (int i = 0; i < N; i++) CHECK(c.x[i] == 0 && c.z[i] == 7 && c.x_stat[i] == 7);
  end(status, expected, cause);
}

static ipc_ solve(ipc_ n, ipc_ ne, const rpc_ *val) {
  ipc_ status;
  bqp_solve_given_h(&c.data, &status, n, ne, val, c.g, c.f, c.x_l, c.x_u, c.x, c.z, c.x_stat);
  return status;
}

static ipc_ import_and_solve(void) {
  CHECK(chain_import(&c) == 1);
  return chain_solve(&c);
}

/* An import that fails, and a solve that repeats its status. */
static void refuse_import(ipc_ n, const char *type, ipc_ ne, const ipc_ *row, const ipc_ *col, const ipc_ *ptr,
                          ipc_ expected, const char *cause) {
  ipc_ status;
  begin();
  CHECK(chain_import(&c) == 1);
  bqp_import(&c.control, &c.data, &status, n, type, ne, row, col, ptr);
  CHECK(status == expected);
  bqp_information(&c.data, &c.inform, &status);
  CHECK((c.inform.alloc_status != 0) == (expected == -1) && (c.inform.bad_alloc[0] != 0) == (expected == -1));
  end_refused(solve(n, c.ne, c.val), expected, cause);
}

static void refuse_bad_structures(void) {
  const ipc_ low[] = {0, 1, 1}, high[] = {1, 0, 1}, far[] = {0, N, 0}, negative[] = {0, -1, 0};
  const ipc_ falling[] = {0, 2, 1}, late[] = {1, 2, 3};
  refuse_import(2000000000, "dense", 0, NULL, NULL, NULL, -1, "");
  refuse_import(0, "dense", 0, NULL, NULL, NULL, -3, "n is 0");
  refuse_import(N, "coordinate", -1, low, low, NULL, -3, "ne is -1");
  refuse_import(N, "coordinate", 3, low, far, NULL, -3, "H_col[1] is 40, but n is 40 and f_indexing is false");
  refuse_import(N, "coordinate", 3, negative, low, NULL, -3, "H_row[1] is -1");
  refuse_import(2, "sparse_by_rows", 0, NULL, low, falling, -3, "H_ptr[2] is 1");
  refuse_import(2, "sparse_by_rows", 0, NULL, low, late, -3, "H_ptr[0] is 1");
  refuse_import(N, "coordinate", 3, low, high, NULL, -23, "lower triangle");
  refuse_import(N, "coordinate", 3, NULL, low, NULL, -79, "H_row is NULL");
  refuse_import(N, "sparse_by_rows", 0, NULL, low, NULL, -79, "H_ptr is NULL");
  refuse_import(N, NULL, 0, NULL, NULL, NULL, -79, "H_type is NULL");
  refuse_import(N, "banded", 0, NULL, NULL, NULL, -90, "\"banded\"");
}

#define REFUSE(change, expected, cause) (begin(), (change), end_refused(import_and_solve(), expected, cause))

static void refuse_bad_values(void) {
  const rpc_ nan = (rpc_)NAN, infinity = (rpc_)INFINITY;
  REFUSE(c.val[5] = nan, -3, "H_val[5] is NaN");
  REFUSE(c.val[6] = infinity, -3, "H_val[6] is inf");
  REFUSE(c.g[39] = -infinity, -3, "g[39] is -inf");
  REFUSE(c.f = nan, -3, "f is NaN");
  REFUSE(c.x_l[1] = nan, -3, "x_l[1] is NaN");
  REFUSE(c.x_u[2] = nan, -3, "x_u[2] is NaN");
  REFUSE((c.x_l[3] = 2, c.x_u[3] = 1), -4, "x_l[3] is 2.0 and x_u[3] is 1.0");
  REFUSE(c.x_l[4] = infinity, -4, "x_l[4] is inf");
  REFUSE((c.x_l[4] = -infinity, c.x_u[4] = -infinity), -4, "x_u[4] is -inf");

  begin(), chain_import(&c), c.x[8] = infinity;
  ipc_ status = solve(N, c.ne, c.val);
  c.x[8] = 0, end_refused(status, -3, "x[8] is inf");
  begin(), chain_import(&c), end_refused(solve(N - 1, c.ne, c.val), -3, "n is 39, but the import had n = 40");
  begin(), chain_import(&c), end_refused(solve(N, c.ne - 1, c.val), -3, "h_ne is 78");
  begin(), chain_import(&c), end_refused(solve(N, c.ne, NULL), -79, "H_val is NULL");
  static rpc_ square[N * N];
  for (int i = 0; i < N * N; i++) square[i] = i / N == i % N ? N : 1;
  begin(), bqp_import(&c.control, &c.data, &status, N, "dense", N * N, NULL, NULL, NULL);
  end_refused(solve(N, N * N, square), -23, "whole 40 by 40 matrix");
  begin(), end_refused(solve(N, c.ne, c.val), -87, "bqp_import");
  begin(), bqp_import_without_h(&c.control, &c.data, &status, N), end_refused(solve(N, c.ne, c.val), -87, "H was not");
}

static void refuse_bad_answers(void) {
  rpc_ v[N];
  ipc_ status = 3, indices[N], start, stop;
  begin(), chain_import(&c), end_refused(chain_solve_reverse(&c, ANSWERS_NAN), -3, "prod[3] is NaN");
  begin(), chain_import(&c), bqp_set_option(&c.data, "sparse-products", "on");
  end_refused(chain_solve_reverse(&c, ANSWERS_BAD_INDEX), -3, "nz_prod[0] is 40");
  begin(), chain_import(&c);
  bqp_solve_reverse_h_prod(&c.data, &status, N, c.g, 0, c.x_l, c.x_u, c.x, c.z, c.x_stat, v, c.g, indices, &start, &stop, c.row, 0);
  end_refused(status, -25, "status is 3");
  begin(), chain_import(&c), status = 1;
  bqp_solve_reverse_h_prod(&c.data, &status, N, c.g, 0, c.x_l, c.x_u, c.x, c.z, c.x_stat, NULL, c.g, indices, &start, &stop, c.row, 0);
  end_refused(status, -79, "v is NULL");
}

/* A solve whose outputs must describe its best point. */
#define RUN(change, expected, cause) (begin(), (change), import_and_solve(), chain_check(&c), end(c.inform.status, expected, cause))

static void guess_wrong(void) {
  for (int i = 0; i < N; i++) c.x_stat[i] = i % 3 - 1;
  c.control.cold_start = 0;
}

/* Solves a small dense problem over x >= 0, and gives its objective. */
static double small(ipc_ n, const rpc_ *val, const rpc_ *g, rpc_ x_u, ipc_ expected, const char *cause) {
  ipc_ status;
  begin();
  for (ipc_ i = 0; i < n; i++) c.g[i] = g[i], c.x_l[i] = 0, c.x_u[i] = x_u, c.x[i] = 1;
  bqp_import(&c.control, &c.data, &status, n, "dense", 0, NULL, NULL, NULL);
  ipc_ outcome = solve(n, n * (n + 1) / 2, val);
  for (ipc_ i = 0; i < n; i++) CHECK(c.x[i] >= 0 && c.x[i] <= x_u && isfinite(c.z[i]));
  bqp_information(&c.data, &c.inform, &status);
  double objective = c.inform.obj;
  end(outcome, expected, cause);
  return objective;
}

static void report_how_a_solve_ended(void) {
  RUN(c.control.maxit = 0, -18, "iteration limit");
  RUN((c.control.maxit = 1, c.control.stop_d = 0), -18, "after 1 iterations");
  RUN(c.control.cpu_time_limit = 0, -19, "time limit");
  RUN(c.control.stop_d = (rpc_)1e-30, -17, "stop_d is 1.00e-30");
  RUN(c.control.stop_d = (rpc_)(IS_SINGLE ? 1e-5 : 1e-10), 0, "");
  RUN(guess_wrong(), 0, "");
  RUN((c.control.out = -1, c.control.print_level = 3), 0, "");

  const rpc_ valley[] = {1, -1, 1}, down[] = {-1, 0}, cap[] = {-1}, none[] = {0}, pull[] = {-4, -4};
  const rpc_ rounded[] = {1, (rpc_)(IS_SINGLE ? 1.0000001 : 1.0000000000000002), 1};
  small(2, valley, down, (rpc_)1e20, -7, "unbounded");
  small(1, cap, none, (rpc_)1e20, -20, "not positive semi-definite");
  CHECK(fabs(small(2, rounded, pull, 10, 0, "") + 7) < 1e-4);
  if (!IS_SINGLE) {
    const rpc_ huge[] = {(rpc_)-1e308, (rpc_)-1e308};
    small(2, valley, huge, 10, -16, "overflows");
  }
}

static void refuse_missing_handles(void) {
  ipc_ status;
  begin();
  bqp_terminate(&c.data, &c.control, &c.inform);
  CHECK(c.data == NULL && chain_import(&c) == -31 && solve(N, c.ne, c.val) == -31 && c.z[0] == 7);
  bqp_reset_control(&c.control, &c.data, &status);
  CHECK(status == -31 && strstr(bqp_last_error(&c.data), "terminated"));
  bqp_information(NULL, &c.inform, &status);
  CHECK(status == -31 && strstr(bqp_status_message(-50), "internal"));
  bqp_terminate(NULL, NULL, NULL);
  chain_close(&c);
}

void test_statuses(void) {
  refuse_bad_structures();
  refuse_bad_values();
  refuse_bad_answers();
  report_how_a_solve_ended();
  refuse_missing_handles();
}
