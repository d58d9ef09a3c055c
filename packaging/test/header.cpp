// bqp.hpp with nothing but the standard library.

#include <array>
#include <bqp.hpp>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <utility>

#define CHECK(condition) \
  if (!(condition)) return std::printf("line %d: %s\n", __LINE__, solver.message()), 1

static bool is_near(double value, double expected) { return std::fabs(value - expected) < 1e-12; }

int main() {
  bqp::Solver first(2), solver = std::move(first);
  const double h[] = {2, 1, 1, 4}, lower[] = {0, 0}, r[] = {1, 1};
  const std::array<double, 2> upper = {{9, 9}};
  double y[2];
  CHECK(solver.solve_face(r, y) == -3 && std::strstr(solver.message(), "must follow"));
  CHECK(solver.solve(h, std::vector<double>{1, -2}, lower, upper) == 0);
  CHECK(solver.x()[0] == 0 && is_near(solver.x()[1], 0.5) && solver.active()[0] < 0 && is_near(solver.objective(), -0.5));
  CHECK(solver.solve_face(r, y) == 0 && y[0] == 0 && is_near(y[1], 0.25));
  CHECK(solver.solve(std::vector<double>(3), lower, upper) == -3);
  CHECK(solver.solve(r, upper, lower) == -4 && std::strstr(solver.message(), "x_l"));

  const double g[] = {1, -2, -2, 1}, squares[] = {1, 0, 0, 1, 2, 0, 0, 2};
  double x[4] = {};
  int statuses[2] = {1, 1};
  CHECK(solver.solve_batch(2, g, lower, upper, x) == 0 && is_near(x[1], 0.5) && is_near(x[2], 1));
  CHECK(solver.solve_batch(2, g, lower, upper, x, statuses, squares) == 0 && is_near(x[1], 2) && statuses[1] == 0);

  const double saddle[] = {1, 2, 2, 1};
  CHECK(solver.set_option("check-convex", "on") == 0 && solver.solve(saddle, r, lower, upper) == -20);
  solver.set_limits(0, -1);
  CHECK(solver.set_start(upper) == 0 && solver.solve(h, g, lower, upper) == -18);
}
