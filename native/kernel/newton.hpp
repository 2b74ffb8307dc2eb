// The Newton equations  M dy + A'v = f,  A dy = g,  where M is the Schur complement.
#pragma once

#include "dense.hpp"

namespace sme {

class NewtonSystem {
 public:
  explicit NewtonSystem(const Matrix& equalities)
      : a_(equalities), normal_(equalities.transpose() * equalities) {}

  // M alone is singular at the optimum. Adding a multiple of A'A cures that, and changes no solution.
  bool factor(Eigen::Ref<Matrix> schur) {
    const double size = normal_.trace();
    weight_ = size > 0 ? schur.diagonal().mean() * a_.rows() / size : 0;
    schur.triangularView<Eigen::Lower>() += weight_ * normal_;
    if (!factor_nearby(schur, 0, cholesky_)) return false;
    half_ = cholesky_.matrixL().solve(a_.transpose());
    Matrix reduced = half_.transpose() * half_;
    return factor_nearby(reduced, kRounding, reduced_);  // equalities may repeat one another
  }

  void solve(const Vector& f, const Vector& g, Vector& dy, Vector& v) const {
    dy = cholesky_.matrixL().solve(f + weight_ * a_.transpose() * g);
    v = reduced_.solve(half_.transpose() * dy - g);
    dy = cholesky_.matrixU().solve(dy - half_ * v);
  }

 private:
  static constexpr double kRounding = 1e-14;

  // Factors the matrix with its diagonal raised by `shift` of itself, or by more if that fails.
  static bool factor_nearby(Eigen::Ref<Matrix> matrix, double shift, Eigen::LLT<Matrix>& cholesky) {
    for (; shift < 1e-6; shift = std::max(kRounding, 100 * shift)) {
      matrix.diagonal().array() += shift * (matrix.diagonal().array() + kRounding);
      if (cholesky.compute(matrix).info() == Eigen::Success) return true;
    }
    return false;
  }

  const Matrix& a_;
  Matrix normal_, half_;
  double weight_ = 0;
  Eigen::LLT<Matrix> cholesky_, reduced_;
};

}  // namespace sme
