// Smooths a noisy signal that cannot be negative, with Eigen's sparse matrices:
// minimize |x - y|^2 + weight |D x|^2 over x >= 0, where D takes second differences.
//
//   c++ -O2 eigen.cpp $(pkg-config --cflags --libs bqp eigen3) -o eigen

#include <Eigen/Sparse>
#include <cmath>
#include <iostream>
#include <limits>
#include <vector>

#include "bqp_extras.h"
#include "galahad_bqp.h"

// In compressed row-major form, Eigen's three arrays are the format "sparse_by_rows".
using Matrix = Eigen::SparseMatrix<rpc_, Eigen::RowMajor, ipc_>;
using Vector = Eigen::Matrix<rpc_, Eigen::Dynamic, 1>;

static Matrix second_differences(ipc_ n) {
  std::vector<Eigen::Triplet<rpc_, ipc_>> entries;
  for (ipc_ i = 0; i + 2 < n; i++)
    for (ipc_ k = 0; k < 3; k++) entries.emplace_back(i, i + k, k == 1 ? -2 : 1);
  Matrix d(n - 2, n);
  d.setFromTriplets(entries.begin(), entries.end());
  return d;
}

int main() {
  const ipc_ n = 20000;
  const rpc_ weight = 1e4;
  const Vector y = Vector::LinSpaced(n, 0, 20).array().sin().max(0).matrix() + 0.3 * Vector::Random(n);

  const Matrix d = second_differences(n);
  Matrix identity(n, n);
  identity.setIdentity();
  const Matrix h = identity + weight * Matrix(d.transpose() * d);
  Matrix lower = h.triangularView<Eigen::Lower>();
  lower.makeCompressed();

  const Vector g = -y, x_l = Vector::Zero(n), x_u = Vector::Constant(n, std::numeric_limits<rpc_>::infinity());
  Vector x = y, z(n);
  std::vector<ipc_> x_stat(n);

  bqp_control_type control;
  bqp_inform_type inform;
  void *data;
  ipc_ status, ne = static_cast<ipc_>(lower.nonZeros());
  bqp_initialize(&data, &control, &status);
  bqp_import(&control, &data, &status, n, "sparse_by_rows", ne, nullptr, lower.innerIndexPtr(), lower.outerIndexPtr());
  bqp_solve_given_h(&data, &status, n, ne, lower.valuePtr(), g.data(), 0, x_l.data(), x_u.data(), x.data(), z.data(),
                    x_stat.data());
  if (status != 0) std::cerr << bqp_last_error(&data) << '\n';
  bqp_terminate(&data, &control, &inform);

  const rpc_ residual = x.cwiseMin(h * x + g).lpNorm<Eigen::Infinity>();
  std::cout << "status " << status << ", " << (x.array() == 0).count() << " of " << n
            << " values are zero, projected gradient by Eigen " << residual << '\n';
  return status != 0 || !(residual <= control.stop_d);
}
