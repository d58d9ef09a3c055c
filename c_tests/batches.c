/* Batches of programs and of fits, faces, and the check for convexity. */

#include "check.h"

#include "bqp_extras.h"

/* More than any processor's lanes, and no multiple of them. */
enum { PROBLEMS = 37, SPOILT = 20 };
static const rpc_ X_L[] = {0, 0}, X_U[] = {1e30f, 2};

static bool is_near(double value, double expected) { return fabs(value - expected) < (IS_SINGLE ? 1e-4 : 1e-12); }

/* Problem k has H = [2 1; 1 k + 1], and the answer (1, 0) or (k, 2). */
static void programs(struct chain *c) {
  rpc_ h[3 * PROBLEMS], g[2 * PROBLEMS], x[2 * PROBLEMS] = {0}, obj[PROBLEMS], y[2] = {7, 7};
  ipc_ x_stat[2 * PROBLEMS], statuses[PROBLEMS], status;
  for (int k = 0; k < PROBLEMS; k++) {
    h[3 * k] = 2, h[3 * k + 1] = 1, h[3 * k + 2] = (rpc_)(k + 1);
    g[2 * k] = (rpc_)(k % 2 ? -2 * k - 2 : -2), g[2 * k + 1] = (rpc_)(k % 2 ? -3 * k - 3 : 0);
  }
  g[2 * SPOILT] = NAN;
  bqp_import(&c->control, &c->data, &status, 2, "dense", 3, NULL, NULL, NULL);
  bqp_solve_batch(&c->data, &status, 2, PROBLEMS, 3, PROBLEMS, h, g, 1, X_L, X_U, x, NULL, x_stat, obj, NULL, statuses);
  CHECK(status == -3 && statuses[SPOILT] == -3 && x[2 * SPOILT] == 0);
  for (int k = 0; k < PROBLEMS; k++) {
    if (k == SPOILT) continue;
    CHECK(statuses[k] == 0 && is_near(x[2 * k], k % 2 ? k : 1) && x[2 * k + 1] == (k % 2 ? 2 : 0));
    CHECK(x_stat[2 * k] == 0 && x_stat[2 * k + 1] == (k % 2 ? 1 : -1) && (k % 2 || is_near(obj[k], -1)));
  }
  bqp_solve_batch(&c->data, &status, 2, PROBLEMS, 3, 2, h, g, 1, X_L, X_U, x, NULL, NULL, NULL, NULL, NULL);
  CHECK(status == -3 && strstr(bqp_last_error(&c->data), "H_val"));

  const rpc_ r[] = {1, -1}, singular[] = {1, 1, 1}, saddle[] = {1, 2, 1};
  const ipc_ all_free[] = {0, 0};
  bqp_solve_face(&c->data, &status, 2, 3, singular, all_free, 1, r, y);
  CHECK(status == -7 && y[0] == 7 && strstr(bqp_last_error(&c->data), "singular"));
  bqp_solve_face(&c->data, &status, 2, 3, h, x_stat, 1, r, y);
  CHECK(status == 0 && is_near(y[0], 0.5) && y[1] == 0);

  CHECK(bqp_set_option(&c->data, "check-convex", "on") == 0);
  rpc_ z[2];
  const rpc_ uphill[] = {1, 1};
  for (int k = 0; k < 2; k++) {
    x[0] = x[1] = 0, status = 1;
    bqp_solve_given_h(&c->data, &status, 2, 3, k ? singular : saddle, uphill, 0, X_L, X_U, x, z, x_stat);
    CHECK(status == (k ? 0 : -20));
  }
  CHECK(bqp_set_option(&c->data, "check-convex", "off") == 0);
}

/* Fit k has A = [1 0; 0 1; k 0], b = (1, -1, k), and the answer (1, 0). */
static void fits(struct chain *c) {
  rpc_ a[6 * PROBLEMS] = {0}, b[3 * PROBLEMS], x[2 * PROBLEMS] = {0}, r_norm[PROBLEMS], y[2];
  ipc_ x_stat[2 * PROBLEMS], statuses[PROBLEMS], status;
  for (int k = 0; k < PROBLEMS; k++) {
    a[6 * k] = a[6 * k + 3] = b[3 * k] = 1, b[3 * k + 1] = -1, a[6 * k + 4] = b[3 * k + 2] = (rpc_)k;
  }
  a[6 * SPOILT] = INFINITY;
  bqp_import_a(&c->control, &c->data, &status, 3, 2, "dense", 6, NULL, NULL, NULL);
  bqp_solve_stack(&c->data, &status, 3, 2, 6, PROBLEMS, a, 0, PROBLEMS, b, X_L, X_U, x, NULL, x_stat, r_norm, statuses);
  CHECK(status == -3 && statuses[SPOILT] == -3);
  for (int k = 0; k < PROBLEMS; k++) {
    CHECK(k == SPOILT || (statuses[k] == 0 && is_near(x[2 * k], 1) && x[2 * k + 1] == 0 && is_near(r_norm[k], 1)));
  }
  const rpc_ r[] = {1, 1};
  bqp_solve_face_given_a(&c->data, &status, 3, 2, 6, a + 6, 2, x_stat + 2, 1, r, y);
  CHECK(status == 0 && is_near(y[0], 0.25) && y[1] == 0);
}

void test_batches(void) {
  struct chain c;
  chain_open(&c, 4);
  c.control.error = 0;
  programs(&c);
  fits(&c);
  chain_close(&c);
}
