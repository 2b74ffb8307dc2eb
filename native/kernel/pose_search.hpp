// Local searches among poses. They find coordinates and feasible points, and never set a bound.
//
// A pose is x in R^6, with the 13 monomials m(x) of sme_ros/pose/moments/local.py. Each constraint is a
// residual e = (row_1 m, ..., row_d m) / (row_0 m), which must have |e| <= 1 and row_0 m > 0.
#pragma once

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "problem.hpp"

namespace sme::pose {

using Point = Eigen::Matrix<double, 6, 1>;
using Curvature = Eigen::Matrix<double, 6, 6>;
using Polynomial = Eigen::Matrix<double, 13, 1>;
using Jets = Eigen::Matrix<double, 7, 13>;  // the monomials, then their six derivatives

inline Jets jets_at(const Point& x) {
  const Eigen::Vector4d a(1, x[0], x[1], x[2]);
  Jets jets = Jets::Zero();
  int place = 0;
  for (int i = 0; i < 4; ++i)
    for (int j = i; j < 4; ++j, ++place) {
      jets(0, place) = a[i] * a[j];
      if (i) jets(i, place) += a[j];
      if (j) jets(j, place) += a[i];
    }
  jets.topRightCorner<1, 3>() = x.tail<3>();
  jets.bottomRightCorner<3, 3>().setIdentity();
  return jets;
}

// The residuals and their gradients at one pose.
class Residuals {
 public:
  // `rows` has d + 1 columns for each constraint.
  Residuals(const Matrix& rows, Index components)
      : rows_(rows),
        components(components),
        count(rows.cols() / (components + 1)),
        values(count * components),
        slopes(6, count * components) {}

  void linearize(const Jets& jets) {
    in_front = true;
    for (Index k = 0; k < count; ++k) {
      const auto jet = [&](Index row) -> Eigen::Matrix<double, 7, 1> {
        return jets * Eigen::Map<const Polynomial>(&rows_(0, k * (components + 1) + row));
      };
      const auto depth = jet(0);
      in_front &= depth[0] > 0;
      for (Index c = 0, place = k * components; c < components; ++c, ++place) {
        const Eigen::Matrix<double, 7, 1> ratio = jet(c + 1) / depth[0];
        values[place] = ratio[0];
        slopes.col(place) = ratio.tail<6>() - ratio[0] / depth[0] * depth.tail<6>();
      }
    }
  }

 private:
  const Matrix& rows_;

 public:
  const Index components, count;
  Vector values;
  Eigen::Matrix<double, 6, Eigen::Dynamic> slopes;
  bool in_front = false;
};

// Moves x to a least-squares pose by damped Gauss-Newton, and returns J'J there.
inline Curvature fit(Residuals& e, Point& x, int steps) {
  Curvature curvature = Curvature::Zero();
  for (int step = 0; step < steps; ++step) {
    e.linearize(jets_at(x));
    curvature.noalias() = e.slopes * e.slopes.transpose();
    const Point gradient = e.slopes * e.values;
    const Point move = (curvature + Curvature::Identity()).ldlt().solve(gradient);
    x -= move / std::max(1.0, 3 * move.cwiseAbs().maxCoeff());
    if (!(gradient.dot(move) > 1e-3 * (1 + e.values.squaredNorm()))) break;
  }
  return curvature;
}

struct Climb {
  Polynomial one;         // |q|^2, by which an objective is divided
  Curvature information;  // the rough shape of the set, which damps the steps
  int steps;
  int extra_steps;    // allowed while no feasible pose has been found
  double least_room;  // a pose is feasible if each 1 - |e|^2 is above this
};

// Maximises (objective m) / (one m) over the feasible poses, from a start that need not be one:
// a primal-dual interior-point method with Gauss-Newton curvature.
// Returns the best feasible x, or NaN, and leaves each constraint's multiplier in `multipliers`.
inline Point climb(Residuals& e, const Climb& task, const Polynomial& objective, Point x,
                   Eigen::ArrayXd& multipliers) {
  Point best = Point::Constant(std::nan(""));
  double best_value = -std::numeric_limits<double>::infinity();
  Eigen::ArrayXd room(e.count), slack, stiffness, pull, closing, slack_move;
  Eigen::Matrix<double, 6, Eigen::Dynamic> normals(6, e.count);  // the gradients of -room
  for (int step = 0;; ++step) {
    const Jets jets = jets_at(x);
    e.linearize(jets);
    room = 1 - e.values.reshaped(e.components, e.count).colwise().squaredNorm().array();
    if (step == 0) {
      slack = e.in_front ? room.max(0.2).eval() : Eigen::ArrayXd::Constant(e.count, 0.2);
      multipliers = 1 / (slack * e.count);
    }
    const Eigen::Matrix<double, 7, 1> top = jets * objective, bottom = jets * task.one;
    const double value = top[0] / bottom[0];
    const bool inside = e.in_front && (room > task.least_room).all();
    if (inside && value > best_value) best = x, best_value = value;
    if (step >= task.steps + (best.hasNaN() ? task.extra_steps : 0)) return best;

    // The barrier weight falls slowly outside the set, so that the search can settle inside.
    const double weight = std::max((inside ? 0.2 : 0.6) * (slack * multipliers).mean(), 1e-5 / e.count);
    stiffness = multipliers / slack;
    pull = weight / slack + multipliers - stiffness * room;
    Curvature hessian = 0.05 * task.information;
    normals.setZero();
    for (Index k = 0, place = 0; k < e.count; ++k) {
      for (Index c = 0; c < e.components; ++c, ++place) {
        normals.col(k) += 2 * e.values[place] * e.slopes.col(place);
        hessian.noalias() += 2 * multipliers[k] * e.slopes.col(place) * e.slopes.col(place).transpose();
      }
      hessian.noalias() += stiffness[k] * normals.col(k) * normals.col(k).transpose();
    }
    const Point ascent = (top.tail<6>() - value * bottom.tail<6>()) / bottom[0];
    const Point move = hessian.ldlt().solve(ascent - normals * pull.matrix());

    closing = normals.transpose() * move;
    slack_move = room - slack - closing;
    const double length = std::min(0.95 / std::max((-slack_move / slack).maxCoeff(), 0.95),
                                   0.5 / move.cwiseAbs().maxCoeff());
    x += length * move;
    slack += length * slack_move;
    multipliers = (multipliers + std::sqrt(length) * (pull + stiffness * closing - multipliers))
                      .max(0.1 * multipliers);
  }
}

}  // namespace sme::pose
