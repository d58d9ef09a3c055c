/* Reverse communication, with careful and careless callers. */

#include "bqp_extras.h"
#include "check.h"

static long products(const struct chain *c) { return c->requests[2] + c->requests[3]; }

static int count_nonzeros(const rpc_ *x) {
  int count = 0;
  for (int i = 0; i < 120; i++) count += x[i] != 0;
  return count;
}

void test_reverse(void) {
  struct chain c;
  ipc_ status;
  chain_open(&c, 120);
  for (int mode = 0; mode < 32; mode++) {
    CHECK(bqp_set_option(&c.data, "sparse-products", mode & 16 ? "on" : "off") == 0);
    c.control.f_indexing = mode & 1, c.control.space_critical = mode & 2, c.control.exact_arcsearch = mode & 4;
    bqp_import_without_h(&c.control, &c.data, &status, c.n);
    CHECK(status == 1);
    for (int solve = 0; solve < 2; solve++) {
      CHECK(chain_solve_reverse(&c, mode & 8 ? FORGETS_TO_CLEAR : CAREFUL) == 0);
      chain_check(&c);
      CHECK(c.requests[2] > 0 && c.requests[5] == 0 && (mode & 16 || c.requests[4] == 0));
    }
  }

  /* It also works after an import with H, and a stored solve works after it. */
  c.control.space_critical = false;
  CHECK(chain_import(&c) == 1 && chain_solve_reverse(&c, CAREFUL) == 0 && c.requests[4] > 0);
  chain_check(&c);
  CHECK(chain_solve(&c) == 0);

  CHECK(bqp_set_option(&c.data, "learn", "off") == 0 && chain_solve_reverse(&c, CAREFUL) == 0);
  long without_preconditioner = products(&c);
  CHECK(bqp_set_option(&c.data, "preconditioner", "on") == 0 && chain_solve_reverse(&c, CAREFUL) == 0);
  chain_check(&c);
  CHECK(c.requests[BQP_PRECONDITION] > 0 && products(&c) < without_preconditioner);

  /* A call that is refused in the middle of a solve takes the progress out of x again. */
  for (int mistake = 0; mistake < 3; mistake++) {
    rpc_ v[120], prod[120];
    ipc_ nz_v[120], nz_prod[120], start, end;
    status = 1;
    memset(c.x, 0, sizeof v);
    for (int call = 0; call <= 6; call++) {
      int is_wrong = call == 6;
      CHECK(!is_wrong || count_nonzeros(c.x) > 0);
      if (is_wrong && mistake == 0) status = 4;
      bqp_solve_reverse_h_prod(&c.data, &status, c.n - (is_wrong && mistake == 1), c.g, c.f, c.x_l, c.x_u, c.x, c.z, c.x_stat,
                               is_wrong && mistake == 2 ? NULL : v, prod, nz_v, &start, &end, nz_prod, 0);
      for (int i = 0; i < 120; i++) prod[i] = status == 5 ? v[i] : 2 * v[i] - (i > 0 ? v[i - 1] : 0) - (i < 119 ? v[i + 1] : 0);
    }
    CHECK(status == (mistake == 0 ? -25 : mistake == 1 ? -3 : -79) && count_nonzeros(c.x) == 0);
  }

  /* Entering with 1 abandons a solve, and so does bqp_terminate. */
  for (int attempt = 0; attempt < 2; attempt++) {
    rpc_ v[120], prod[120];
    ipc_ nz_v[120], nz_prod[120], start, end;
    status = 1;
    bqp_solve_reverse_h_prod(&c.data, &status, c.n, c.g, c.f, c.x_l, c.x_u, c.x, c.z, c.x_stat, v, prod, nz_v, &start, &end, nz_prod, 0);
    CHECK(status == 2);
  }
  chain_close(&c);
}
