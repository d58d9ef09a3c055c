// Box-constrained differential dynamic programming (Tassa, Mansard and Todorov, 2014) parks a puck that has drag, with a
// limited thrust. Each stage of the backward pass is a small program, and solve_face gives its feedback gains.
//
//   c++ -O2 ddp.cpp $(pkg-config --cflags --libs bqp eigen3) -o ddp

#include <Eigen/Core>
#include <bqp.hpp>
#include <cstdio>
#include <vector>

using State = Eigen::Vector4d;  // position and velocity
using Thrust = Eigen::Vector2d;
using Gains = Eigen::Matrix<double, 2, 4>;

const int STAGES = 60;
const double DT = 0.1, DRAG = 0.3, EFFORT = 0.01, FINAL = 100, MOST_THRUST = 0.5;

struct Path {
  std::vector<State> x = std::vector<State>(STAGES + 1, State(3, -2, 0, 1));
  std::vector<Thrust> u = std::vector<Thrust>(STAGES, Thrust::Zero());
  double cost = 0;
};

struct Policy {
  std::vector<Thrust> step = std::vector<Thrust>(STAGES, Thrust::Zero());
  std::vector<Gains> gains = std::vector<Gains>(STAGES, Gains::Zero());
};

static Path roll_out(const Path &old, const Policy &policy, double share) {
  Path path;
  for (int t = 0; t < STAGES; t++) {
    const State &x = path.x[t];
    const Thrust wanted = old.u[t] + share * policy.step[t] + policy.gains[t] * (x - old.x[t]), v = x.tail<2>();
    path.u[t] = wanted.cwiseMax(-MOST_THRUST).cwiseMin(MOST_THRUST);
    path.x[t + 1] << x.head<2>() + DT * v, v + DT * (path.u[t] - DRAG * v.norm() * v);
    path.cost += (DT * x.squaredNorm() + EFFORT * path.u[t].squaredNorm()) / 2;
  }
  path.cost += FINAL * path.x[STAGES].squaredNorm() / 2;
  return path;
}

static bool pass_backward(bqp::Solver &solver, const Path &path, Policy &policy) {
  using Eigen::Matrix2d;
  using Eigen::Matrix4d;
  Eigen::Matrix<double, 4, 2> b;
  b << Matrix2d::Zero(), DT * Matrix2d::Identity();
  State vx = FINAL * path.x[STAGES];
  Matrix4d vxx = FINAL * Matrix4d::Identity();
  for (int t = STAGES - 1; t >= 0; t--) {
    const Thrust v = path.x[t].tail<2>();
    Matrix4d a = Matrix4d::Identity();
    a.topRightCorner<2, 2>() += DT * Matrix2d::Identity();
    a.bottomRightCorner<2, 2>() -= DT * DRAG * (v.norm() * Matrix2d::Identity() + v.normalized() * v.transpose());
    const Thrust qu = EFFORT * path.u[t] + b.transpose() * vx, limit = Thrust::Constant(MOST_THRUST);
    const Matrix2d quu = EFFORT * Matrix2d::Identity() + b.transpose() * vxx * b;
    const Gains qux = b.transpose() * vxx * a;

    // A thrust that is on its limit gets no feedback.
    Gains &gains = policy.gains[t];
    if (solver.solve(quu, qu, -limit - path.u[t], limit - path.u[t]) != 0 || solver.solve_face(-qux, gains) != 0) return false;
    const Thrust step = policy.step[t] = Thrust(solver.x().data());

    vx = DT * path.x[t] + a.transpose() * vx + gains.transpose() * (quu * step + qu) + qux.transpose() * step;
    vxx = DT * Matrix4d::Identity() + a.transpose() * vxx * a + qux.transpose() * gains;
  }
  return true;
}

int main() {
  bqp::Solver solver(2);
  Policy policy;
  Path path = roll_out(Path(), policy, 0);
  for (int pass = 0; pass < 50; pass++) {
    if (!pass_backward(solver, path, policy)) return std::puts(solver.message()), 1;
    Path next = roll_out(path, policy, 1);
    for (double share = 0.5; next.cost >= path.cost && share > 1e-3; share /= 2) next = roll_out(path, policy, share);
    if (next.cost >= (1 - 1e-9) * path.cost) break;
    path = next;
  }
  const double miss = path.x[STAGES].head<2>().norm();
  std::printf("cost %.4f; the puck stops %.3f from its place\n", path.cost, miss);
  return miss < 0.1 ? 0 : 1;
}
