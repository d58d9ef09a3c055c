/* Least squares: every format of A in both index bases, and what is refused. */

#include "check.h"

#include "bqp_extras.h"

struct layout {
  const char *type;
  ipc_ ne, row[6], col[6], ptr[4];
  rpc_ val[6];
};

/* A = [1 0; 1 1; 0 2] */
static const struct layout LAYOUTS[] = {
    {"dense", 6, {0}, {0}, {0}, {1, 0, 1, 1, 0, 2}},
    {"Dense_By_Rows ", 6, {0}, {0}, {0}, {1, 0, 1, 1, 0, 2}},
    {"dense_by_columns", 6, {0}, {0}, {0}, {1, 1, 0, 0, 1, 2}},
    {"coordinate", 5, {2, 0, 1, 1, 2}, {1, 0, 1, 0, 1}, {0}, {1.5, 1, 1, 1, 0.5}},
    {"sparse_by_rows", 4, {0}, {0, 1, 0, 1}, {0, 1, 3, 4}, {1, 1, 1, 2}},
    {"sparse_by_columns", 4, {1, 0, 1, 2}, {0}, {0, 2, 4}, {1, 1, 1, 2}},
};
static const rpc_ B[] = {1, 3, 4, 2, 0, -3}, X_L[] = {0, 0}, X_U[] = {5, 1e30f};

static bool is_near(double value, double expected) { return fabs(value - expected) < (IS_SINGLE ? 1e-5 : 1e-13); }

static void fit_in_layout(struct chain *c, const struct layout *a, ipc_ base) {
  ipc_ row[6], col[6], ptr[4], x_stat[4], statuses[2], status;
  rpc_ x[] = {-9, 9, 0, 0}, z[4], r_norm[2];
  for (int k = 0; k < 6; k++) row[k] = a->row[k] + base, col[k] = a->col[k] + base, ptr[k % 4] = a->ptr[k % 4] + base;
  c->control.f_indexing = base;
  bqp_import_a(&c->control, &c->data, &status, 3, 2, a->type, a->ne, row, col, ptr);
  CHECK(status == 1);
  /* No pointer is kept. */
  memset(row, -1, sizeof row), memset(col, -1, sizeof col), memset(ptr, -1, sizeof ptr);

  bqp_solve_given_a(&c->data, &status, 3, 2, a->ne, a->val, 0, 2, B, X_L, X_U, x, z, x_stat, r_norm, statuses);
  CHECK(status == 0 && statuses[0] == 0 && statuses[1] == 0);
  CHECK(is_near(x[0], 1) && is_near(x[1], 2) && is_near(r_norm[0], 0) && x_stat[0] == 0 && x_stat[1] == 0);
  CHECK(is_near(x[2], 1) && x[3] == 0 && is_near(r_norm[1], sqrt(11)) && x_stat[3] == -1);
  CHECK(is_near(z[2], 0) && is_near(z[3], 7));
  bqp_information(&c->data, &c->inform, &status);
  CHECK(c->inform.status == 0 && is_near(c->inform.obj, 5.5) && is_near(c->inform.norm_pg, 0));

  /* With a ridge, and x written over b. */
  rpc_ both[] = {2, 0, -3};
  bqp_solve_given_a(&c->data, &status, 3, 2, a->ne, a->val, 2, 1, both, X_L, X_U, both, NULL, NULL, NULL, NULL);
  CHECK(status == 0 && is_near(both[0], 0.5) && both[1] == 0);
}

static ipc_ fit(struct chain *c, ipc_ m, ipc_ a_ne, ipc_ count, const rpc_ *b) {
  rpc_ x[] = {7, 7};
  ipc_ status;
  bqp_solve_given_a(&c->data, &status, m, 2, a_ne, LAYOUTS[0].val, 0, count, b, X_L, X_U, x, NULL, NULL, NULL, NULL);
  CHECK(status == 0 || (x[0] == 7 && x[1] == 7));
  return status;
}

static bool says(struct chain *c, const char *words) { return strstr(bqp_last_error(&c->data), words) != NULL; }

static ipc_ fit_by_products(struct chain *c, rpc_ *x, rpc_ error) {
  rpc_ v[3], prod[3];
  for (ipc_ status = 1;;) {
    bqp_solve_reverse_a_prod(&c->data, &status, 3, 2, 0, 2, B, X_L, X_U, x, NULL, NULL, NULL, NULL, v, prod);
    if (status == 2) {
      prod[0] = v[0] + error, prod[1] = v[0] + v[1], prod[2] = 2 * v[1];
    } else if (status == BQP_TRANSPOSED_PRODUCT) {
      prod[0] = v[0] + v[1] + error, prod[1] = v[1] + 2 * v[2];
    } else {
      return status;
    }
  }
}

static void products(struct chain *c) {
  ipc_ status;
  bqp_import_a(&c->control, &c->data, &status, 3, 2, "absent", 0, NULL, NULL, NULL);
  CHECK(status == 1 && fit(c, 3, 6, 1, B) == -87);
  for (int learns = 0; learns < 2; learns++) {
    rpc_ x[] = {-9, 9, 0, 0};
    bqp_set_option(&c->data, "learn", learns ? "on" : "off");
    CHECK(fit_by_products(c, x, NAN) == -3 && says(c, "prod[0] is NaN") && x[0] == -9 && x[1] == 9);
    CHECK(fit_by_products(c, x, 0) == 0 && is_near(x[0], 1) && is_near(x[1], 2) && is_near(x[2], 1) && x[3] == 0);
  }
  status = 2;
  bqp_solve_reverse_a_prod(&c->data, &status, 3, 2, 0, 1, B, X_L, X_U, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
  CHECK(status == -25);
}

static void terms(struct chain *c) {
  const rpc_ weights[] = {4, 0, 1}, masked[] = {1, NAN, 4}, ridge[] = {4, 0}, linear[] = {0, 4}, negative[] = {0, -1};
  rpc_ x[] = {0, 0};
  ipc_ status;
  bqp_import_a(&c->control, &c->data, &status, 3, 2, "dense", 0, NULL, NULL, NULL);
  CHECK(bqp_set_fit_terms(&c->data, 3, weights, ridge, linear, 0) == 0);
  CHECK(bqp_set_fit_terms(&c->data, 0, NULL, negative, NULL, 0) == -3 && says(c, "ridge[1] is -1"));
  bqp_solve_given_a(&c->data, &status, 3, 2, 6, LAYOUTS[0].val, 0, 1, masked, X_L, X_U, x, NULL, NULL, NULL, NULL);
  CHECK(status == 0 && is_near(x[0], 0.5) && is_near(x[1], 1));
  CHECK(bqp_set_fit_terms(&c->data, 0, NULL, NULL, NULL, 0) == 0 && fit(c, 3, 6, 1, masked) == -3);
}

static void refusals(struct chain *c) {
  const rpc_ not_finite[] = {1, NAN, 1};
  const ipc_ indices[] = {0, 3};
  ipc_ status;
  c->control.f_indexing = false;
  CHECK(chain_import(c) == 1 && fit(c, 3, 6, 1, B) == -87 && says(c, "bqp_import_a"));
  bqp_import_a(&c->control, &c->data, &status, 3, 2, "diagonal", 0, NULL, NULL, NULL);
  CHECK(status == -90 && says(c, "A_type") && fit(c, 3, 6, 1, B) == -90);
  bqp_import_a(&c->control, &c->data, &status, 3, 2, "coordinate", 2, indices, NULL, NULL);
  CHECK(status == -79 && says(c, "A_col"));
  bqp_import_a(&c->control, &c->data, &status, 3, 4, "coordinate", 2, indices, indices, NULL);
  CHECK(status == -3 && says(c, "A_row[1] is 3, but m is 3"));

  bqp_import_a(&c->control, &c->data, &status, 3, 2, "dense", 0, NULL, NULL, NULL);
  CHECK(status == 1 && chain_solve(c) == -87);
  CHECK(fit(c, 2, 6, 1, B) == -3 && says(c, "m is 2"));
  CHECK(fit(c, 3, 5, 1, B) == -3 && says(c, "a_ne is 5"));
  CHECK(fit(c, 3, 6, -1, B) == -3 && says(c, "count is -1"));
  CHECK(fit(c, 3, 6, 1, NULL) == -79 && says(c, "b is NULL"));
  CHECK(fit(c, 3, 6, 1, not_finite) == -3 && says(c, "b[1] is NaN"));
  CHECK(fit(c, 3, 6, 0, NULL) == 0 && fit(c, 3, 6, 1, B) == 0);
  c->control.cold_start = 0;
  bqp_reset_control(&c->control, &c->data, &status);
  CHECK(fit(c, 3, 6, 1, B) == -79 && says(c, "x_stat"));
}

void test_fits(void) {
  struct chain c;
  chain_open(&c, 4);
  for (ipc_ base = 0; base < 2; base++) {
    for (int k = 0; k < COUNT(LAYOUTS); k++) fit_in_layout(&c, &LAYOUTS[k], base);
  }
  products(&c);
  terms(&c);
  refusals(&c);
  chain_close(&c);
}
