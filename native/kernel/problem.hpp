// The problem that the kernel solves, and its dual:
//
//   maximize    c'y + log det D(y)         minimize    b'v - log det X_D - size(D)
//   subject to  F_k(y) >= 0,  A y = b      subject to  c + sum F_k*(X_k) + D*(X_D) = A'v,  X_k >= 0
//
// The F_k and D are linear maps into symmetric matrices. sme_ros/sdp/problem.py has the layout.
#pragma once

#include <Eigen/Core>
#include <chrono>
#include <limits>
#include <vector>

namespace sme {

using Eigen::Index;
using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using IndexMatrix = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic>;

class Stopwatch {
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();

 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }
};

// Blocks of one size and structure. Row s + shifts * e of block k has the value
// sum_t coefficients(t, e + entries * k) * y[columns(s, t)].
struct Family {
  IndexMatrix pattern;  // the row that each place of a block holds; -1 for a zero
  IndexMatrix columns;
  Matrix coefficients;
  Index count = 0;
  Index entries = 0;
  bool log_det = false;
};

struct Problem {
  Vector objective;
  std::vector<Family> families;
  Matrix equalities;
  Vector right_side;
};

struct Settings {
  double gap = 1e-8;  // on the duality gap, absolute
  double seconds = std::numeric_limits<double>::infinity();
  int iterations = 120;

  double initial_slack = 2;         // the start is y = 0, with S and X these multiples of I
  double initial_multiplier = 0.15;
  double restart_scale = 1e3;       // how much further inside to start again, after a stall
  double dual_accuracy = 1e-3;      // the dual residual allowed, as a share of the barrier weight
  double ray_accuracy = 1e-9;       // on the residual of a certificate of infeasibility
  double divergence = 1e8;          // a feasible objective, or entry of D, beyond this is unbounded
  double short_step = 0.02;         // `patience` such steps in a row are a stall
  int patience = 8;
};

enum class Outcome { optimal, infeasible, unbounded, out_of_time, stalled };

struct Solution {
  Outcome outcome = Outcome::stalled;
  Vector unknowns;
  std::vector<Matrix> multipliers;  // for each family, its blocks side by side
  Vector equality_multipliers;
  int iterations = 0;
  bool dual_feasible = false;
};

}  // namespace sme
