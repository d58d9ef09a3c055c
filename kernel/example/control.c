/* Brings a cart to rest with a limited push, by predictive control on a Cortex-M4 with no operating system. */

#include "bqp_kernel.h"

enum { HORIZON = 12, TICKS = 80 };
static const double DT = 0.25, EFFORT = 0.01;

static double h[HORIZON * (HORIZON + 1) / 2], g[HORIZON], lower[HORIZON], upper[HORIZON], push[HORIZON], z[HORIZON];
static double workspace[BQP_KERNEL_WORKSPACE(HORIZON)];

void print(const char *text);

/* How far a unit push at tick j has moved the cart after tick t. */
static double effect(int t, int j) { return t < j ? 0 : DT * DT * (t - j + 0.5); }

int main(void) {
  for (int i = 0, k = 0; i < HORIZON; i++) {
    lower[i] = -1, upper[i] = 1;
    for (int j = 0; j <= i; j++, k++) {
      h[k] = i == j ? EFFORT : 0;
      for (int t = 0; t < HORIZON; t++) h[k] += effect(t, i) * effect(t, j);
    }
  }
  double place = 5, speed = 0;
  for (int tick = 0; tick < TICKS; tick++) {
    for (int i = 0; i < HORIZON; i++) {
      g[i] = 0;
      for (int t = 0; t < HORIZON; t++) g[i] += effect(t, i) * (place + DT * (t + 1) * speed);
    }
    if (bqp_kernel_solve(HORIZON, h, g, lower, upper, 1e-8, -1, push, z, workspace, 0) != BQP_KERNEL_SOLVED) {
      return print("a solve has failed\n"), 1;
    }
    place += DT * (speed + DT * push[0] / 2), speed += DT * push[0];
  }
  const int is_at_rest = place * place + speed * speed < 1e-12;
  print(is_at_rest ? "the cart is at rest\n" : "the cart is still moving\n");
  return !is_at_rest;
}
