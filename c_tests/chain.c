#include "check.h"

static rpc_ *reals(ipc_ count) { return (rpc_ *)malloc(sizeof(rpc_) * (size_t)count); }
static ipc_ *integers(ipc_ count) { return (ipc_ *)malloc(sizeof(ipc_) * (size_t)count); }

void chain_open(struct chain *c, ipc_ n) {
  ipc_ status;
  bqp_initialize(&c->data, &c->control, &status);
  CHECK(status == 0 && c->data != NULL);
  c->n = n, c->ne = 2 * n - 1, c->f = 1;
  c->row = integers(c->ne), c->col = integers(c->ne), c->x_stat = integers(n);
  c->val = reals(c->ne), c->g = reals(n), c->x_l = reals(n), c->x_u = reals(n), c->x = reals(n), c->z = reals(n);
  for (ipc_ k = 0; k < c->ne; k++) c->val[k] = k % 2 ? -1 : 2;
  for (ipc_ i = 0; i < n; i++) {
    double t = (double)(i + 1) / (double)(n + 1) - 0.4;
    c->g[i] = (rpc_)0.02;
    c->x_l[i] = (rpc_)(0.05 * (double)n * (double)n * (0.05 - t * t));
    c->x_u[i] = i % 2 ? (rpc_)1e20 : (rpc_)INFINITY;
  }
}

void chain_close(struct chain *c) {
  bqp_terminate(&c->data, &c->control, &c->inform);
  free(c->row), free(c->col), free(c->x_stat), free(c->val), free(c->g), free(c->x_l), free(c->x_u), free(c->x), free(c->z);
}

ipc_ chain_import(struct chain *c) {
  ipc_ status, base = c->control.f_indexing;
  for (ipc_ k = 0; k < c->ne; k++) c->row[k] = (k + 1) / 2 + base, c->col[k] = k / 2 + base;
  bqp_import(&c->control, &c->data, &status, c->n, "coordinate", c->ne, c->row, c->col, NULL);
  return status;
}

static ipc_ inform_about(struct chain *c, ipc_ solve_status) {
  ipc_ status;
  bqp_information(&c->data, &c->inform, &status);
  CHECK(status == 0 && c->inform.status == solve_status);
  return solve_status;
}

ipc_ chain_solve(struct chain *c) {
  ipc_ status = 1;
  memset(c->x, 0, sizeof(rpc_) * (size_t)c->n);
  bqp_solve_given_h(&c->data, &status, c->n, c->ne, c->val, c->g, c->f, c->x_l, c->x_u, c->x, c->z, c->x_stat);
  return inform_about(c, status);
}

static double row_times(const struct chain *c, ipc_ i, const rpc_ *v) {
  return 2.0 * v[i] - (i > 0 ? v[i - 1] : 0) - (i + 1 < c->n ? v[i + 1] : 0);
}

/* Solves with H on each run of free variables, which makes the preconditioner exact. */
static void precondition(const ipc_ *free_list, ipc_ count, ipc_ base, const rpc_ *v, rpc_ *prod) {
  for (ipc_ first = 0, len; first < count; first += len) {
    for (len = 1; first + len < count && free_list[first + len] == free_list[first] + len;) len++;
    rpc_ *y = prod + free_list[first] - base;
    for (ipc_ k = 0; k < len; k++) y[k] = v[y - prod + k] + (k > 0 ? y[k - 1] * (rpc_)k / (rpc_)(k + 1) : 0);
    for (ipc_ k = len; k-- > 0;) y[k] = (y[k] + (k + 1 < len ? y[k + 1] : 0)) * (rpc_)(k + 1) / (rpc_)(k + 2);
  }
}

ipc_ chain_solve_reverse(struct chain *c, enum client client) {
  ipc_ n = c->n, base = c->control.f_indexing, status = 1, start, end, count = 0;
  ipc_ *nz_v = integers(n), *nz_prod = integers(n);
  rpc_ *v = reals(n), *prod = reals(n);
  char *is_listed = (char *)calloc((size_t)n, 1);
  memset(c->x, 0, sizeof(rpc_) * (size_t)n);
  memset(c->requests, 0, sizeof c->requests);
  for (;;) {
    bqp_solve_reverse_h_prod(&c->data, &status, n, c->g, c->f, c->x_l, c->x_u, c->x, c->z, c->x_stat, v, prod, nz_v,
                             &start, &end, nz_prod, count);
    if (status < 2) break;
    c->requests[status]++;
    if (status == 2) {
      for (ipc_ i = 0; i < n; i++) prod[i] = (rpc_)row_times(c, i, v);
      if (client == ANSWERS_NAN && c->requests[2] == 2) prod[3] = (rpc_)NAN;
    } else if (status == 5) {
      precondition(nz_v + start - 1, end - start + 1, base, v, prod);
    } else {
      if (status == 3) memset(prod, 0, sizeof(rpc_) * (size_t)n);
      count = 0;
      for (ipc_ l = start - 1; l < end; l++) {
        ipc_ j = nz_v[l] - base;
        for (ipc_ i = j > 0 ? j - 1 : 0; i <= j + 1 && i < n; i++) {
          if (status == 4 && !is_listed[i]) {
            is_listed[i] = 1, nz_prod[count++] = i + base;
            if (client != FORGETS_TO_CLEAR || i <= j) prod[i] = 0;
          }
          prod[i] += i == j ? 2 * v[j] : -v[j];
        }
      }
      for (ipc_ l = 0; l < count; l++) is_listed[nz_prod[l] - base] = 0;
      if (client == ANSWERS_BAD_INDEX) nz_prod[0] = n + base;
    }
  }
  free(nz_v), free(nz_prod), free(v), free(prod), free(is_listed);
  return inform_about(c, status);
}

void chain_check(const struct chain *c) {
  double objective = c->f, norm_pg = 0, rounding = IS_SINGLE ? 1e-4 : 1e-9;
  for (ipc_ i = 0; i < c->n; i++) {
    double x = c->x[i], z = row_times(c, i, c->x) + c->g[i];
    CHECK(c->x_l[i] <= x && x <= c->x_u[i]);
    CHECK(fabs(z - c->z[i]) <= rounding);
    CHECK(c->x_stat[i] == (x == c->x_l[i] ? -1 : x == c->x_u[i]));
    norm_pg = fmax(norm_pg, fabs(fmin(fmax(-z, c->x_l[i] - x), c->x_u[i] - x)));
    objective += x * (z + c->g[i]) / 2;
  }
  CHECK(fabs(objective - c->inform.obj) <= rounding * (1 + fabs(objective)));
  CHECK(fabs(norm_pg - c->inform.norm_pg) <= rounding);
  CHECK((c->inform.status == 0) == (c->inform.norm_pg <= c->control.stop_d));
}

void write_file(const char *path, const char *text) {
  FILE *file = fopen(path, "wb");
  CHECK(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

const char *take_file(const char *path) {
  static char text[1 << 16];
  FILE *file = fopen(path, "r");
  if (!file) return NULL;
  text[fread(text, 1, sizeof text - 1, file)] = 0;
  CHECK(fclose(file) == 0 && remove(path) == 0);
  return text;
}
