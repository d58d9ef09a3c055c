/* One array in two places. The outputs must be as if every input had been read first. */

#include "check.h"

static void check_same_answer(const struct chain *c, const struct chain *right) {
  for (ipc_ i = 0; i < c->n; i++) CHECK(c->x[i] == right->x[i] && c->z[i] == right->z[i] && c->x_stat[i] == right->x_stat[i]);
}

/* With x as x_l, with z as g, and with both, in the format given. */
static void share_arrays(const char *format, ipc_ n) {
  struct chain c, right;
  ipc_ status;
  chain_open(&right, n);
  for (int shared = 0; shared < 4; shared++) {
    struct chain *now = shared ? &c : &right;
    if (shared) chain_open(&c, n);
    for (ipc_ i = 0; i < n; i++) now->g[i] = (rpc_)(i % 3 - 1), now->x[i] = now->x_l[i], now->z[i] = now->g[i];
    if (format[0] == 'd') now->val[1] = 1;
    CHECK(chain_import(now) == 1);
    bqp_import(&now->control, &now->data, &status, n, format, now->ne, now->row, now->col, NULL);
    bqp_solve_given_h(&now->data, &status, n, now->ne, now->val, shared & 2 ? now->z : now->g, 0,
                      shared & 1 ? now->x : now->x_l, now->x_u, now->x, now->z, now->x_stat);
    CHECK(status == 0 && right.x_stat[0] == 0);
    check_same_answer(now, &right);
    if (shared) chain_close(&c);
  }
  chain_close(&right);
}

/* H is twice the identity. The product is made in place, in the array that is to take z. */
static void multiply_in_place(void) {
  struct chain c;
  ipc_ status, list[2] = {0, 0}, first, last;
  rpc_ g[] = {-2, 2}, x[] = {0, 0}, x_u[] = {5, 5}, v[] = {0, 0};
  bqp_initialize(&c.data, &c.control, &status);
  bqp_import_without_h(&c.control, &c.data, &status, 2);
  for (;;) {
    bqp_solve_reverse_h_prod(&c.data, &status, 2, g, 0, x, x_u, x, v, list, v, v, list, &first, &last, list, 1);
    if (status <= 0) break;
    v[0] *= 2, v[1] *= 2;
  }
  CHECK(status == 0 && fabs(x[0] - 1) < 1e-6 && x[1] == 0 && v[1] == 2 && list[0] == 0 && list[1] == -1);
  bqp_terminate(&c.data, NULL, NULL);
}

void test_overlap(void) {
  share_arrays("dense", 2);
  share_arrays("diagonal", 3);
  share_arrays("coordinate", 40);
  multiply_in_place();
}
