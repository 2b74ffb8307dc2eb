// The iterates of one family of blocks: slacks S that tend to F(y), and multipliers X.
//
// With Z = S^-1 and R = F(y) - S, the HKM direction towards X S = target * I is
//   dS = R + F(dy),    dX = target * Z - X - sym((X dS + C) Z),
// where C is Mehrotra's second-order term: dX dS of the predictor, or zero.
#pragma once

#include <memory>

#include "pattern.hpp"
#include "row_map.hpp"

namespace sme {

struct Steps {
  double primal, dual;
};

// Sums over the blocks, from which the solver judges an iterate.
struct Measures {
  double complementarity = 0;  // <X, S> over the constraints
  double order = 0;            // the sum of their sizes
  double log_det_gap = 0;      // <X, S> - log det X S - size over D: zero at X = S^-1
  double log_det_entry = 0;    // the largest entry of D
  double primal_residual = 0;  // the largest entry of R
};

class Cone {
 public:
  virtual ~Cone() = default;
  // Prepares the iterate for the calls below, and adds F*(X) to `dual_residual`.
  // False if rounding has carried it out of the cone.
  virtual bool measure(const Vector& y, Measures& measures, Vector& dual_residual) = 0;
  // Adds the matrix of dy -> F*(sym(X F(dy) Z)).
  virtual void add_schur(Matrix& schur) = 0;
  // Sets (dS, dX) to their values at dy = 0. Corrects for the previous direction if asked to.
  virtual void aim(double target, bool correct) = 0;
  // Adds the terms in dy to (dS, dX).
  virtual void move(const Vector& dy) = 0;
  // Adds F*(X + dX).
  virtual void add_dual(Vector& sum) = 0;
  // Shortens the steps to those that reach the boundary of the cone.
  virtual void limit(Steps& steps) = 0;
  virtual double complementarity_after(Steps steps) const = 0;
  virtual void advance(Steps steps) = 0;
  virtual Matrix multipliers() const = 0;
};

// `Size` is that of the blocks, or Eigen::Dynamic.
template <int Size>
class SizedCone final : public Cone {
  using Square = Eigen::Matrix<double, Size, Size>;
  struct Block {
    Square s, x, z, residual, ds, dx;
  };

 public:
  SizedCone(const Family& family, Index unknowns, const Settings& settings)
      : log_det_(family.log_det),
        map_(family, unknowns),
        pattern_(family.pattern, map_.rows()),
        rows_(map_.rows(), family.count) {
    const Square one = Square::Identity(family.pattern.rows(), family.pattern.cols());
    first_ = second_ = one;
    const Square s = settings.initial_slack * one;
    const Square x = std::max(settings.initial_multiplier, log_det_ / settings.initial_slack) * one;
    blocks_.assign(family.count, {s, x, one, one, one, one});
  }

  bool measure(const Vector& y, Measures& measures, Vector& dual_residual) override {
    map_.apply(y, rows_);
    for (size_t k = 0; k < blocks_.size(); ++k) {
      Block& b = blocks_[k];
      b.residual = -b.s;
      pattern_.add_block(&rows_(0, k), b.residual);
      measures.primal_residual = std::max(measures.primal_residual, b.residual.cwiseAbs().maxCoeff());
      if (!factorize(first_ = b.s)) return false;
      const double log_det_s = log_det_ ? log_determinant(first_) : 0;
      invert_transposed(first_, second_);
      b.z.noalias() = times(second_, first_ = second_.transpose());
      if (log_det_) {
        if (!factorize(second_ = b.x)) return false;
        const double log_det = log_det_s + log_determinant(second_);
        measures.log_det_gap += b.x.cwiseProduct(b.s).sum() - log_det - b.s.rows();
        measures.log_det_entry = std::max(measures.log_det_entry, b.s.maxCoeff());
      } else {
        measures.complementarity += b.x.cwiseProduct(b.s).sum();
        measures.order += b.s.rows();
      }
      rows_.col(k).setZero();
      pattern_.add_rows(b.x, &rows_(0, k));
    }
    map_.add_adjoint(rows_, dual_residual);
    return true;
  }

  void add_schur(Matrix& schur) override {
    map_.add_congruence(
        [&](Index k) -> const Matrix& { return pattern_.hessian(blocks_[k].x, blocks_[k].z); }, schur);
  }

  void aim(double target, bool correct) override {
    // The log det term is a barrier whose weight stops at one.
    if (log_det_) target = std::max(target, 1.0);
    for (Block& b : blocks_) {
      first_.noalias() = times(b.x, b.residual);
      if (correct) first_.noalias() += times(b.dx, b.ds);
      second_.noalias() = times(first_, b.z);
      b.dx = target * b.z - b.x - 0.5 * (second_ + second_.transpose());
      b.ds = b.residual;
    }
  }

  void move(const Vector& dy) override {
    map_.apply(dy, rows_);
    for (size_t k = 0; k < blocks_.size(); ++k) {
      Block& b = blocks_[k];
      first_.setZero();
      pattern_.add_block(&rows_(0, k), first_);
      b.ds += first_;
      second_.noalias() = times(b.x, first_);
      first_.noalias() = times(second_, b.z);
      b.dx -= 0.5 * (first_ + first_.transpose());
    }
  }

  void add_dual(Vector& sum) override {
    rows_.setZero();
    for (size_t k = 0; k < blocks_.size(); ++k)
      pattern_.add_rows(first_ = blocks_[k].x + blocks_[k].dx, &rows_(0, k));
    map_.add_adjoint(rows_, sum);
  }

  void limit(Steps& steps) override {
    for (const Block& b : blocks_) {
      steps.primal = longest_step(b.s, b.ds, steps.primal);
      steps.dual = longest_step(b.x, b.dx, steps.dual);
    }
  }

  double complementarity_after(Steps steps) const override {
    double sum = 0;
    if (!log_det_)
      for (const Block& b : blocks_)
        sum += (b.x + steps.dual * b.dx).cwiseProduct(b.s + steps.primal * b.ds).sum();
    return sum;
  }

  void advance(Steps steps) override {
    for (Block& b : blocks_) {
      b.s += steps.primal * b.ds;
      b.x += steps.dual * b.dx;
    }
  }

  Matrix multipliers() const override {
    const Index n = first_.rows();
    Matrix all(n, n * blocks_.size());
    for (size_t k = 0; k < blocks_.size(); ++k) all.middleCols(n * k, n) = blocks_[k].x;
    return all;
  }

 private:
  static double log_determinant(const Square& factor) { return 2 * factor.diagonal().array().log().sum(); }

  // Eigen would send a fixed 8 x 8 product through its routine for large matrices.
  template <class Left, class Right>
  static auto times(const Left& left, const Right& right) {
    if constexpr (Size == Eigen::Dynamic) return left * right;
    else return left.lazyProduct(right);
  }

  // To within 2%, by Cholesky factors alone. Most blocks allow the step found so far, at the first try.
  double longest_step(const Square& point, const Square& direction, double step) {
    const auto is_inside = [&](double length) { return factorize(first_ = point + length * direction); };
    if (is_inside(step)) return step;
    double outside = step;
    for (step *= 0.85; !is_inside(step); step *= step > 0.1 ? 0.85 : 0.5) {
      if (step < 1e-12) return 0;
      outside = step;
    }
    while (outside > 1.02 * step) {
      const double middle = (step + outside) / 2;
      (is_inside(middle) ? step : outside) = middle;
    }
    return step;
  }

  bool log_det_;
  RowMap map_;
  Pattern pattern_;
  Matrix rows_;
  std::vector<Block> blocks_;
  Square first_, second_;  // scratch
};

inline std::unique_ptr<Cone> make_cone(const Family& family, Index unknowns, const Settings& settings) {
  switch (family.pattern.rows()) {
    case 1: return std::make_unique<SizedCone<1>>(family, unknowns, settings);
    case 2: return std::make_unique<SizedCone<2>>(family, unknowns, settings);
    case 4: return std::make_unique<SizedCone<4>>(family, unknowns, settings);
    case 8: return std::make_unique<SizedCone<8>>(family, unknowns, settings);
    default: return std::make_unique<SizedCone<Eigen::Dynamic>>(family, unknowns, settings);
  }
}

}  // namespace sme
