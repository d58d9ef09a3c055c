/* A specialist for one problem: the five-point Laplacian on a square of side 2^k - 1, over an obstacle. It stores no matrix.
   This is the projected full approximation scheme of Brandt and Cryer (1983), started by full multigrid. */
#include <math.h>
#include <stdlib.h>

/* Each field has a border of zeros. The equations are multiplied by the square of the spacing. */
typedef struct {
  long side;
  double *u, *load, *floor, *before;
} Square;

#define INSIDE(s) \
  for (long y = 1, w = (s)->side + 2; y <= (s)->side; y++) \
    for (long x = 1, p = y * w + 1; x <= (s)->side; x++, p++)

static inline double around(const double *u, long p, long w) { return u[p - 1] + u[p + 1] + u[p - w] + u[p + w]; }
static inline double raised(double value, double floor) { return value < floor ? floor : value; }

static void sweep(Square *s, int count) {
  for (long w = s->side + 2, pass = 0; pass < 2 * count; pass++)
    for (long y = 1; y <= s->side; y++)
      for (long p = y * w + 1 + (y + pass) % 2; p <= y * w + s->side; p += 2)
        s->u[p] = raised((s->load[p] + around(s->u, p, w)) / 4, s->floor[p]);
}

/* The residual where the membrane is clear of the obstacle or is pulled off it. */
static inline double pull(const Square *s, long p, long w) {
  const double residual = s->load[p] + around(s->u, p, w) - 4 * s->u[p];
  return s->u[p] > s->floor[p] || residual > 0 ? residual : 0;
}

static void add_interpolated(Square *fine, const double *coarse, int lifts_contacts) {
  const long v = fine->side / 2 + 2;
  INSIDE(fine) {
    const double *low = coarse + y / 2 * v, *high = coarse + (y + 1) / 2 * v;
    const double change = (low[x / 2] + low[(x + 1) / 2] + high[x / 2] + high[(x + 1) / 2]) / 4;
    if (lifts_contacts || fine->u[p] > fine->floor[p]) fine->u[p] = raised(fine->u[p] + change, fine->floor[p]);
  }
}

static void cycle(Square *fine) {
  Square *coarse = fine - 1;
  const long v = fine->side + 2;
  sweep(fine, 2);
  if (fine->side == 1) return;
  INSIDE(coarse) coarse->before[p] = coarse->u[p] = fine->u[2 * (y * v + x)];
  INSIDE(coarse) {
    /* The last pass of a sweep has left no residual on the even squares, so the four beside this one carry it all. */
    const long q = 2 * (y * v + x);
    const double sum = pull(fine, q - 1, v) + pull(fine, q + 1, v) + pull(fine, q - v, v) + pull(fine, q + v, v);
    const double own = fine->load[q] + around(fine->u, q, v) - 4 * fine->u[q];
    coarse->load[p] = 4 * coarse->u[p] - around(coarse->u, p, w) + (fine->u[q] > fine->floor[q] ? sum / 2 : 4 * own);
  }
  cycle(coarse);
  INSIDE(coarse) coarse->before[p] = coarse->u[p] - coarse->before[p];
  add_interpolated(fine, coarse->before, 0);
  sweep(fine, 1);
}

/* Solves under a uniform load, until no residual is over the tolerance or the cycles run out. */
void solve_obstacle(long side, double load, const double *floor, double tolerance, double *answer) {
  Square squares[16], *s = squares;
  for (long points = 1; points <= side; points = 2 * points + 1, s++) {
    const long len = (points + 2) * (points + 2), gap = (side + 1) / (points + 1);
    const double area = 1.0 / (double)((points + 1) * (points + 1));
    double *block = calloc(4 * len, sizeof *block), worst = INFINITY;
    *s = (Square){points, block, block + len, block + 2 * len, block + 3 * len};
    INSIDE(s) s->load[p] = load * area, s->floor[p] = floor[(y * gap - 1) * side + x * gap - 1];
    if (points > 1) add_interpolated(s, s[-1].u, 1);
    for (int count = 0; count < (points < side ? 1 : 200) && worst > tolerance * area; count++) {
      cycle(s);
      worst = 0;
      INSIDE(s) worst = raised(fabs(pull(s, p, w)), worst);
    }
  }
  INSIDE(s - 1) answer[(y - 1) * side + x - 1] = s[-1].u[p];
  while (s > squares) free((--s)->u);
}
