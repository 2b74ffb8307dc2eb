// The linear program of one cell. Only its multipliers enter a proof.
//
// The unknowns are a step y in the cell, the position x, and an excess s that all cones may have:
//   maximise goal - penalty * s,  subject to  excess(y, x) <= s  and  s >= floor.
// Where no pose fits, s rises above the floor, and the multipliers contradict each other.
#pragma once

#include "problem.hpp"

namespace sme::cells {

using Basis = Simplex<Dual>::Basis;

// goal - (a weighted sum of planes), with x bounded by the box. At a feasible pose it is at least
// the goal. A contradiction is the same with no goal: where it is negative, no pose is feasible.
struct Lagrangian {
  Matrix4 form;
  Duals duals;  // weighted
  bool has_goal = false;
  double rounding = 0;  // each dual may be rounded to a multiple of this
  double margin = 0;    // for that, and for the verifier's own rounding

  // On the cell with this basis, less the threshold: a quadratic in y.
  Matrix4 on(const Matrix4& basis, double threshold) const {
    return basis.transposed() * (form * basis - (has_goal ? threshold : 0.0) * basis);
  }
  double bound(const Matrix4& basis, double threshold) const {
    return bernstein_bound(on(basis, threshold)) + margin * basis.squared_norm();
  }
  bool closes(const Matrix4& basis, double threshold) const { return bound(basis, threshold) < 0; }
};

class CellProgram {
 public:
  // With no goal, it seeks the point deepest inside the cones.
  CellProgram(Problem& problem, const Matrix4& basis, const Row* goal, double floor, const Vector3& box,
              const Basis& warm)
      : problem_(problem), basis_(basis), goal_(goal), floor_(floor) {
    const Vector4 q = basis.column(3);
    const double scale = 1 / q.squared_norm();
    R_ = scale * scaled_rotation(q);
    for (int i = 0; i < 3; ++i) {
      const Vector4 e = basis.column(i);
      turns_.set_block(
          0, i, 2 * scale * (q[3] * e.block<3>() - e[3] * q.block<3>() + cross(q.block<3>(), e.block<3>())));
      slopes_[i] = cross_matrix(turns_.column(i)) * R_;
    }
    const double reach = box.sum() + problem.size;
    cost_ = goal ? linearized(*goal) : Eight{};
    if (goal) slope_ = goal->f.norm() + moment_of(goal->M * R_.transposed()).norm() / problem.size;
    const double slope = goal ? goal->f.norm() + goal->M.norm() / problem.size : 1;
    // Breaks ties, which could make the pivots cycle.
    cost_ = cost_ + 1e-14 * slope * Eight::of(problem.size * Vector3{1.0, 1.3, 1.7}, {1.1, 1.5, 1.9}, 0);
    cost_[6] = goal ? -1e6 * slope : -1;
    lower_ = Eight::of({-1, -1, -1}, -box, floor);
    upper_ = Eight::of({1, 1, 1}, box, floor + 4 * reach);
    start(warm);
  }

  // Pivots until the multipliers put the goal under `threshold` on the whole cell, or plainly cannot.
  bool close(double threshold, double tolerance) {
    const double curvature = turns_.squared_norm() * problem_.size;
    tolerance += 0.015 * curvature;
    double gap = 0;  // between the last bound and the program's value
    for (int pivot = 0; pivot < MOST_PIVOTS && clamp(); ++pivot) {
      const double weights = lp_.row_weights(), s = lp_.z[6];
      const double room = is_contradictory() ? s : threshold - value(),
                   rate = is_contradictory() ? 1 : weights + slope_;
      const bool is_real = !lp_.has_mirrored_row();
      bool is_current = false;
      if (is_real && room > gap) {
        const double bound = assemble(room).bound(basis_, threshold);
        if (bound < 0) return true;
        gap = room + bound / basis_.column(3).squared_norm(), is_current = true;
      }
      // An excess e is worth about e times the multipliers.
      const double hopeless = is_real ? 0.3 * (gap - room) / rate : 0;
      if (separate(std::max(tolerance, hopeless))) continue;
      if (is_real) return !is_current && assemble(room).closes(basis_, threshold);
      start({}), gap = 0;
    }
    assemble(0);
    return false;
  }

  // Pivots to the optimum, with no cone exceeded by more than `tolerance`.
  void optimize(double tolerance) {
    for (int pivot = 0; pivot < MOST_PIVOTS && clamp(); ++pivot) {
      if (separate(tolerance + (is_contradictory() ? 0.1 * std::abs(lp_.z[6]) : 0))) continue;
      if (!lp_.has_mirrored_row()) return;
      start({});
    }
  }

  // The weighted planes, taken from the goal.
  Row sum(Duals& duals, bool has_goal) const {
    Row total = has_goal ? *goal_ : Row{};
    const double scale = goal_ && !has_goal ? 1 / lp_.row_weights() : 1;
    for (int i = 0; i < UNKNOWNS; ++i) {
      const double weight = scale * lp_.weight[i];
      const Dual& dual = lp_.basis[i].tag;
      duals[i] = {};
      if (lp_.basis[i].kind != Simplex<Dual>::ROW || !(weight > 0)) continue;
      problem_.add_row(total, -weight, dual);
      duals[i] = {dual.index, weight * dual.u, weight * dual.v};
    }
    return total;
  }

  const Lagrangian& lagrangian(double room) { return assemble(room); }
  const Lagrangian& lagrangian() const { return lagrangian_; }
  const Basis& basis() const { return lp_.basis; }
  bool is_contradictory() const { return !goal_ || lp_.z[6] > floor_; }
  double excess() const { return lp_.z[6]; }
  double value() const { return goal_->at(linear_rotation(), lp_.z.three(3)); }
  double weights() const { return lp_.row_weights(); }
  Vector3 step() const {
    return Vector3::of([&](int i) { return std::clamp(lp_.z[i], -1.0, 1.0); });
  }
  Pose pose() const { return {(basis_ * homogeneous(step())).normalized(), lp_.z.three(3)}; }

 private:
  static constexpr int MOST_PIVOTS = 120;

  INLINE Matrix3 linear_rotation() const {
    return R_.plus(lp_.z[0], slopes_[0]).plus(lp_.z[1], slopes_[1]).plus(lp_.z[2], slopes_[2]);
  }

  INLINE Eight lanes(const Vector3& moment, const Vector3& force) const {
    return Eight::of(turns_.transposed() * moment, force, -1);
  }
  Eight linearized(const Row& row) const { return lanes(moment_of(row.M * R_.transposed()), row.f); }

  INLINE Simplex<Dual>::Inequality inequality(const Dual& dual) const {
    if (dual.index >= problem_.cone_count()) {
      const Row& row = problem_.cuts[dual.index - problem_.cone_count()].row;
      return {linearized(row), -row.at(R_, Vector3{}), problem_.box.sum()};
    }
    const Cone& cone = problem_.cones[dual.index];
    const Vector4 plane = cone.plane(dual.u, dual.v);
    const Vector3 arm = R_ * cone.point, normal = plane.block<3>();
    return {lanes(cross(arm, normal), normal), -normal.dot(arm) - plane[3],
            6 * std::abs(cone.map(2, 3)) + 0.1 * problem_.size};
  }

  void start(const Basis& warm) {
    problem_.budget.work += 40;
    lp_.start(cost_, lower_, upper_, warm, [&](const Dual& dual) {
      auto row = inequality(dual);
      if (!problem_.allows(dual.index)) row.width = 0;
      return row;
    });
  }

  // Brings y and s within their limits. The box on x is far off, and the cones do its work.
  bool clamp() {
    for (int pivot = 0; pivot < MOST_PIVOTS && !problem_.budget.is_spent(); ++pivot) {
      int unknown = lp_.z.three(0).abs().argmax();
      if (!(std::abs(lp_.z[unknown]) > 1 + 1e-9)) unknown = lp_.z[6] < floor_ ? 6 : -1;
      if (unknown < 0) return std::isfinite(lp_.z.sum());
      problem_.budget.work += 6;
      if (!lp_.clamp(unknown)) break;
    }
    return false;
  }

  // Brings in a plane that is exceeded by more than the tolerance, if there is one.
  bool separate(double tolerance) {
    const Matrix3 R = linear_rotation();
    const Vector3 x = lp_.z.three(3);
    const double s = lp_.z[6];
    if (!goal_ && s < 0) tolerance = std::max(tolerance, -0.2 * s);
    Separation found = problem_.separate(R, x, s + tolerance);
    if (!(found.excess > s + tolerance)) {
      if (problem_.views.empty()) return false;
      found = problem_.separate_views(R, x, s + tolerance, tolerance, pose().q, turns_.norm());
      if (found.dual.index < 0) return false;
    }
    return lp_.enter(inequality(found.dual).a, found.excess - s, found.dual);
  }

  // `room` is how far the program's value is below the threshold. A little of it allows shorter duals.
  const Lagrangian& assemble(double room) {
    Lagrangian& made = lagrangian_;
    made.has_goal = !is_contradictory();
    Row total = sum(made.duals, made.has_goal);
    const double weights = made.has_goal ? lp_.row_weights() : 1, reach = problem_.box.sum() + problem_.size;
    const double goal_size =
        made.has_goal ? goal_->M.norm() + 0.1 * goal_->f.norm() * (reach + problem_.offset) : 0;
    const double verifier_rounding =
        0x1p-42 * (goal_size + weights * (problem_.size + 0.1 * (reach + problem_.offset)));
    const double spare = std::max(0.015 * room, 0.005 * std::abs(room));
    double leverage = 1e-100;
    for (const Dual& dual : made.duals) leverage += dual.index < 0 ? 0 : problem_.leverage(dual.index);
    made.rounding = spare / leverage, made.margin = verifier_rounding + spare;
    total.c += total.f.abs().dot(problem_.box);
    made.form = total.form();
    problem_.budget.work += 20;
    return made;
  }

  Problem& problem_;
  const Matrix4 basis_;
  const Row* goal_;
  const double floor_;
  double slope_ = 0;   // about how fast the goal changes, per metre that the points move
  Matrix3 R_, turns_;  // the rotation at the middle, and the rotation vector of a unit step along each axis
  Matrix3 slopes_[3];  // of the rotation, along each axis
  Eight cost_, lower_, upper_;
  Simplex<Dual> lp_;
  Lagrangian lagrangian_;
};

}  // namespace sme::cells
