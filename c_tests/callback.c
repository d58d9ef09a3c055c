/* The callback sees each iteration's point as the caller has it, and can stop the solve. */

#include "check.h"

#include "bqp_extras.h"

struct watch {
  const struct chain *chain;
  int calls, stop_at;
};

static int look(void *context, int iter, double obj, double norm_pg, const double *x) {
  struct watch *watch = (struct watch *)context;
  const struct chain *c = watch->chain;
  double objective = c->f, size = 0;
  for (ipc_ k = 0; k < c->ne; k++) {
    const double term = (c->row[k] == c->col[k] ? 0.5 : 1) * c->val[k] * x[c->row[k]] * x[c->col[k]];
    objective += term, size += fabs(term);
  }
  for (ipc_ i = 0; i < c->n; i++) objective += c->g[i] * x[i];
  CHECK(iter == watch->calls++ && norm_pg >= 0 && fabs(objective - obj) <= (IS_SINGLE ? 1e-5 : 1e-12) * (size + fabs(obj)));
  return iter == watch->stop_at;
}

/* Numbers the chain in strides, so that the solver numbers it anew. */
static void scatter(struct chain *c) {
  rpc_ *vectors[] = {c->g, c->x_l, c->x_u};
  for (ipc_ k = 0; k < c->ne; k++) c->row[k] = c->row[k] * 77 % c->n, c->col[k] = c->col[k] * 77 % c->n;
  for (int v = 0; v < COUNT(vectors); v++) {
    for (ipc_ i = 0; i < c->n; i++) c->z[i * 77 % c->n] = vectors[v][i];
    memcpy(vectors[v], c->z, (size_t)c->n * sizeof *c->z);
  }
}

void test_callback(void) {
  struct chain c;
  ipc_ status;
  chain_open(&c, 200);
  struct watch watch = {&c, 0, -1};
  CHECK(chain_import(&c) == 1 && bqp_set_callback(&c.data, look, &watch) == 0);
  CHECK(chain_solve_reverse(&c, CAREFUL) == 0 && watch.calls == c.inform.iter + 1);
  watch.calls = 0, watch.stop_at = 1;
  CHECK(chain_solve_reverse(&c, CAREFUL) <= 0 && watch.calls == 2 && c.inform.iter == 1);

  scatter(&c);
  bqp_import(&c.control, &c.data, &status, c.n, "coordinate", c.ne, c.row, c.col, NULL);
  watch.calls = 0, watch.stop_at = 0;
  CHECK(chain_solve(&c) == -82 && c.inform.iter == 0 && strstr(bqp_last_error(&c.data), "callback"));
  watch.calls = 0, watch.stop_at = -1;
  CHECK(chain_solve(&c) == 0 && watch.calls == c.inform.iter + 1 && watch.calls > 2);
  watch.calls = 0;
  CHECK(bqp_set_callback(&c.data, NULL, NULL) == 0 && chain_solve(&c) == 0 && watch.calls == 0);
  chain_close(&c);
}
