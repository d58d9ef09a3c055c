// bqp for C++11 and later: a dense solver that owns its handle. It throws nothing of its own, and once it has been made
// and has solved, a solve allocates nothing.
//
// A vector is a pointer to n reals, or anything with size() and [i], such as std::vector or Eigen's. A matrix is a pointer to
// a full square, or anything with rows(), cols() and (i, j). A status is 0 for a success, and message() explains any other.
#ifndef BQP_HPP
#define BQP_HPP

#include <algorithm>
#include <cstddef>
#include <memory>
#include <vector>

#include "bqp_extras.h"

namespace bqp {

class Solver {
 public:
  using Real = rpc_;

  // The start is zero, and later the last x.
  explicit Solver(int n)
      : n_(n > 0 ? static_cast<std::size_t>(n) : 0), h_(n_ * (n_ + 1) / 2), g_(n_), lower_(n_), upper_(n_), x_(n_), z_(n_),
        active_(n_), handle_(new Handle()) {
    bqp_initialize(&handle_->data, &handle_->control, &status_);
    handle_->control.error = 0;
    bqp_import(&handle_->control, &handle_->data, &status_, n, "dense", size(h_), nullptr, nullptr, nullptr);
  }

  // As bqp_set_option: "check-convex", "tolerance", "threads" and so on.
  int set_option(const char *name, const char *value) { return done(bqp_set_option(&handle_->data, name, value)); }

  // For each solve. A negative number is no limit.
  void set_limits(int iterations, Real seconds) {
    handle_->control.maxit = iterations, handle_->control.cpu_time_limit = seconds;
    bqp_reset_control(&handle_->control, &handle_->data, &status_);
  }

  // The symmetric part of h is copied, and holds until the next.
  template <class Matrix>
  int set_h(const Matrix &h) {
    if (!is_square(h, 0)) return refuse("H does not have n rows and columns");
    for (std::size_t i = 0, k = 0; i < n_; i++) {
      for (std::size_t j = 0; j <= i; j++) h_[k++] = entry(h, i, j, 0) / 2 + entry(h, j, i, 0) / 2;
    }
    has_answer_ = false;
    return done(0);
  }

  template <class Vector>
  int set_start(const Vector &x) {
    return copy(x, x_) ? done(0) : refuse("the start does not have n elements");
  }

  // Minimizes x'Hx / 2 + g'x within the bounds, which may be infinite. At a limit x is the best point so far.
  template <class G, class Lower, class Upper>
  int solve(const G &g, const Lower &lower, const Upper &upper) {
    has_answer_ = false;
    if (!(copy(g, g_) && copy(lower, lower_) && copy(upper, upper_))) return refuse("g or a bound does not have n elements");
    ipc_ status = 1;
    bqp_solve_given_h(&handle_->data, &status, size(x_), size(h_), h_.data(), g_.data(), 0, lower_.data(), upper_.data(),
                      x_.data(), z_.data(), active_.data());
    has_answer_ = status == 0;
    return done(status);
  }

  template <class Matrix, class G, class Lower, class Upper>
  int solve(const Matrix &h, const G &g, const Lower &lower, const Upper &upper) {
    return set_h(h) == 0 ? solve(g, lower, upper) : static_cast<int>(status_);
  }

  // Solves H y = r on the last answer's free variables, with 0 for the others. r and y hold count vectors.
  int solve_face(const Real *r, Real *y, int count = 1) {
    if (!has_answer_) return refuse("solve_face must follow a solve that has succeeded");
    ipc_ status = 1;
    bqp_solve_face(&handle_->data, &status, size(x_), size(h_), h_.data(), active_.data(), count, r, y);
    return done(status);
  }

  // The same for the columns of a matrix. y must have r's shape already.
  template <class R, class Y>
  auto solve_face(const R &r, Y &y) -> decltype(void(r.cols()), 0) {
    if (r.rows() != size(x_) || y.rows() != r.rows() || y.cols() != r.cols()) return refuse("r or y has the wrong shape");
    std::vector<Real> sides(n_ * static_cast<std::size_t>(r.cols())), solutions(sides.size());
    for (std::size_t k = 0; k < sides.size(); k++) sides[k] = entry(r, k % n_, k / n_, 0);
    if (solve_face(sides.data(), solutions.data(), static_cast<int>(r.cols())) != 0) return static_cast<int>(status_);
    using Index = decltype(y.rows());
    for (std::size_t k = 0; k < sides.size(); k++) y(static_cast<Index>(k % n_), static_cast<Index>(k / n_)) = solutions[k];
    return 0;
  }

  // Solves count problems with the same bounds. g and x hold n for each, and x is the start too. With squares, which holds
  // a full H for each, only their lower triangles by rows are read. statuses may be null.
  template <class Lower, class Upper>
  int solve_batch(int count, const Real *g, const Lower &lower, const Upper &upper, Real *x, ipc_ *statuses = nullptr,
                  const Real *squares = nullptr) {
    if (!(copy(lower, lower_) && copy(upper, upper_))) return refuse("a bound does not have n elements");
    // A piece at a time is packed, so that memory does not grow with the count.
    const int piece = squares ? static_cast<int>(std::max<std::size_t>(1, (1 << 20) / (h_.size() + 1))) : count;
    std::vector<Real> packed;
    ipc_ first_failure = 0;
    for (int first = 0; first < count; first += piece) {
      const std::size_t at = static_cast<std::size_t>(first), here = static_cast<std::size_t>(std::min(piece, count - first));
      packed.clear();
      for (std::size_t row = at * n_; squares && row < (at + here) * n_; row++) {
        packed.insert(packed.end(), squares + row * n_, squares + row * n_ + row % n_ + 1);
      }
      ipc_ status = 1, problems = static_cast<ipc_>(here);
      bqp_solve_batch(&handle_->data, &status, size(x_), problems, size(h_), squares ? problems : 1,
                      squares ? packed.data() : h_.data(), g + at * n_, 1, lower_.data(), upper_.data(), x + at * n_, nullptr,
                      nullptr, nullptr, nullptr, statuses ? statuses + at : nullptr);
      if (first_failure == 0) first_failure = status;
    }
    return done(first_failure);
  }

  const std::vector<Real> &x() const { return x_; }
  // H x + g.
  const std::vector<Real> &gradient() const { return z_; }
  // Negative on the lower bound, positive on the upper one, and 0 if free.
  const std::vector<ipc_> &active() const { return active_; }
  Real objective() const { return inform().obj; }
  int iterations() const { return static_cast<int>(inform().iter); }
  double gap() const { return bqp_gap(&handle_->data); }

  // Of the last call.
  const char *message() const {
    if (refusal_) return refusal_;
    const char *cause = status_ < 0 ? bqp_last_error(&handle_->data) : "";
    return *cause ? cause : bqp_status_message(status_);
  }

 private:
  struct Handle {
    void *data;
    bqp_control_type control;
    ~Handle() {
      bqp_inform_type inform;
      bqp_terminate(&data, &control, &inform);
    }
  };

  bqp_inform_type inform() const {
    bqp_inform_type inform;
    ipc_ status;
    bqp_information(&handle_->data, &inform, &status);
    return inform;
  }

  int done(ipc_ status) { return refusal_ = nullptr, static_cast<int>(status_ = status); }
  int refuse(const char *why) { return refusal_ = why, static_cast<int>(status_ = -3); }
  static ipc_ size(const std::vector<Real> &values) { return static_cast<ipc_>(values.size()); }

  // The last argument prefers the overloads for objects to those for pointers.
  template <class Matrix>
  auto is_square(const Matrix &h, int) const -> decltype(h.rows() == h.cols()) {
    return static_cast<std::size_t>(h.rows()) == n_ && h.rows() == h.cols();
  }
  bool is_square(const Real *h, long) const { return h != nullptr; }

  template <class Matrix>
  auto entry(const Matrix &h, std::size_t i, std::size_t j, int) const -> decltype(void(h.rows()), Real()) {
    return static_cast<Real>(h(static_cast<decltype(h.rows())>(i), static_cast<decltype(h.rows())>(j)));
  }
  Real entry(const Real *h, std::size_t i, std::size_t j, long) const { return h[i * n_ + j]; }

  template <class Vector>
  auto copy(const Vector &from, std::vector<Real> &to) const -> decltype(void(from.size()), true) {
    if (static_cast<std::size_t>(from.size()) != n_) return false;
    for (std::size_t i = 0; i < n_; i++) to[i] = static_cast<Real>(from[static_cast<decltype(from.size())>(i)]);
    return true;
  }
  bool copy(const Real *from, std::vector<Real> &to) const { return from && (std::copy(from, from + n_, to.begin()), true); }

  std::size_t n_;
  std::vector<Real> h_, g_, lower_, upper_, x_, z_;
  std::vector<ipc_> active_;
  std::unique_ptr<Handle> handle_;
  ipc_ status_ = 0;
  const char *refusal_ = nullptr;
  bool has_answer_ = false;
};

}  // namespace bqp

#endif
