// Cameras whose own pose is uncertain. native/check/rows.hpp derives the cuts that are found here.
#pragma once

#include <optional>

#include "cones.hpp"
#include "simplex.hpp"

namespace sme::cells {

// What is already proved: the rotation is in a ball, and |x - position| <= reach.
struct Prior {
  Vector4 center;
  double radius;
  Vector3 position;
  double reach;
};

struct Dual {
  int index = -1;  // of a cone or a cut; negative for none
  double u = 0, v = 0;
};
using Duals = std::array<Dual, UNKNOWNS>;

// A row that is not positive at any feasible pose.
struct Cut {
  enum Kind { VIEW, RANGE, PRIOR_BALL } kind;
  Row row;
  // A sum of one view's planes has these too.
  int view = -1;
  Duals duals{};
  std::array<double, 12> parameters{};
};

class UncertainView {
 public:
  Cones cones;  // as seen from the stated pose
  Vector3 camera;
  double position_error, rotation_error;

  // Whether some camera within its error has every excess at or below `level`, to first order.
  // If none has, the program's multipliers show it.
  bool fits(const Matrix3& R, const Vector3& x, double level, double precision, long& work) {
    const double arm = (x - camera).norm();
    const auto worst_at = [&](const Vector3& turn, const Vector3& move) {
      work += 6 + cones.blocks_in_use();
      return cones.worst(R + cross_matrix(turn) * R, x + cross(turn, x - camera) + move);
    };
    if (worst_at(turn_, move_).excess <= level) return true;

    // In (turn, move, s), with the turn scaled to metres: minimise the largest excess s.
    const double radii[2] = {rotation_error * arm, position_error};
    const auto restate = [&](const Tangent& tangent) -> Program::Inequality {
      if (tangent.cone < 0) {
        const Eight a = tangent.ball ? Eight::of({}, tangent.normal, 0) : Eight::of(tangent.normal, {}, 0);
        return {a, radii[tangent.ball], 2 * radii[tangent.ball]};
      }
      const Vector4 plane = cones[tangent.cone].plane(tangent.normal[0], tangent.normal[1]);
      const Vector3 position = R * cones[tangent.cone].point + x;
      const Eight a = Eight::of(cross(position - camera, plane.block<3>()) / arm, plane.block<3>(), -1);
      return {a, -plane.block<3>().dot(position) - plane[3], arm};
    };
    const Eight cost = Eight::of({1e-9, 2e-9, 3e-9}, {1.5e-9, 2.5e-9, 3.5e-9}, -1);
    const Eight upper = Eight::of(Vector3::constant(radii[0]), Vector3::constant(radii[1]), 2 * arm);
    program_.start(cost, -1 * upper, upper, program_.basis, restate);
    work += 20;
    for (int pivot = 0; pivot < 60; ++pivot) {
      const Vector3 parts[2] = {program_.z.three(0), program_.z.three(3)};
      const double lengths[2] = {parts[0].norm(), parts[1].norm()}, s = program_.z[6];
      const double overs[2] = {std::max(0.0, lengths[0] - radii[0]), std::max(0.0, lengths[1] - radii[1])};
      const Violation worst = worst_at(parts[0] / arm, parts[1]);
      if (worst.excess + 1.5 * (overs[0] + overs[1]) <= level) {
        turn_ = (overs[0] > 0 ? radii[0] / lengths[0] : 1) / arm * parts[0];
        move_ = (overs[1] > 0 ? radii[1] / lengths[1] : 1) * parts[1];
        return true;
      }
      const int ball = overs[1] > overs[0];
      const double gap = std::max(worst.excess - s, overs[ball]);
      if (gap <= std::max(precision / 4, 0.2 * (s - level + precision))) break;
      const Tangent tangent = gap == overs[ball] ? Tangent{-1, ball, parts[ball] / lengths[ball]}
                                                 : Tangent{worst.cone, 0, {worst.u, worst.v, 0}};
      if (!program_.enter(restate(tangent).a, gap, tangent)) break;
    }
    return false;
  }

  // After `fits` fails: the view's planes, summed, and loosened once for the camera's error. The cut is
  // sharpest for rotations within about `width` radians of `near`.
  Cut cut(int view, const Prior& prior, const Vector4& near, double width) const {
    Cut cut{Cut::VIEW, {}, view};
    Row& row = cut.row;
    for (int i = 0; i < UNKNOWNS; ++i) {
      const Tangent& tangent = program_.basis[i].tag;
      if (program_.basis[i].kind != Program::ROW || tangent.cone < 0) continue;
      // Any duals give a cut, so take ones that are short to store.
      const auto rounded = [&](int j) {
        return 0x1p-16 * std::round(0x1p16 * program_.weight[i] * tangent.normal[j]) + 0.0;
      };
      const double u = rounded(0), v = rounded(1), length = std::sqrt(u * u + v * v);
      if (length == 0) continue;
      const Vector4 plane = cones[tangent.cone].plane(u / length, v / length);
      row.add(length, Row::along(plane.block<3>(), cones[tangent.cone].point, plane[3]));
      cut.duals[i] = {tangent.cone, u, v};
    }
    allow_for_error(cut, prior, near, width);
    return cut;
  }

  // As `fits`, but for a camera that is truly turned.
  bool admits(const Matrix3& R, const Vector3& x, double level, long& work) {
    const double bending = rotation_error * rotation_error * (x - camera).norm() / 4 - level;
    if (!fits(R, x, level - bending, bending, work)) return false;
    const Matrix3 turn = scaled_rotation(turned({0, 0, 0, 1}, turn_));
    return cones.worst(turn * R, camera + turn * (x - camera) + move_).excess <= level;
  }

  void forget() { program_.basis = {}; }

 private:
  // A turn a of the camera changes the planes' sum by about m.a + a'Ba. The cut is the sum for the worst
  // turn, plus allowances for the other turns, and for the change of m away from `near` and over the prior.
  // Any choices give a cut, so they are rounded to numbers that are short to store.
  void allow_for_error(Cut& cut, const Prior& prior, Vector4 near, double width) const {
    Row& row = cut.row;
    near = on_grid(near, std::min(width, 1.0) / 32);
    const Matrix3 I = Matrix3::identity(), C = scaled_rotation(near.normalized());
    const Matrix3 N = row.M * C.transposed() + outer(row.f, prior.position - camera);
    const Matrix3 B = (N.trace() * I - (N + N.transposed()) / 2) / 2;
    const Vector3 moment = moment_of(N);
    const double angle = std::max(rotation_error, 1e-7), force = row.f.norm(), top = largest_eigenvalue(B);
    const double least = 1e-6 * N.norm() + 1e-100, shift = prior.reach * force;
    const double drifts[2] = {std::sqrt(2.0) * row.M.norm() * width + least, shift + least};
    const double drift = drifts[0] + drifts[1];

    // This is a trust-region problem. At its optimum |turn|^2 + (drift / 2 mu)^2 = angle^2.
    double mu = std::sqrt(moment.squared_norm() + drift * drift) / (2 * angle);
    Vector3 turn;
    for (int step = 0; step < 3; ++step) {
      if (step) mu *= std::sqrt(turn.squared_norm() + drift * drift / (4 * mu * mu)) / angle;
      mu = std::max(mu, -top);  // The multiplier of the limit on the turn is not negative.
      turn = inverse((mu + top) * I - B) * moment / -2;
    }
    const Vector4 q = homogeneous(on_grid(turn / 2, angle / 2048));
    const Matrix3 Q = scaled_rotation(q.normalized());
    const double a = shortened(0.96 * mu * drifts[0] / drift), b = shortened(0.96 * mu * drifts[1] / drift);
    double multiplier = shortened(4 * (mu + top));
    mu = a + b;

    // The least limit that makes the verifier's 4 x 4 form definite is a Schur complement.
    const Matrix4 form = Row{-(N + mu * Q), {}, N.dot(Q) + 3 * mu}.form();
    const double widest = std::min(angle * angle / 4, 0.5);
    const auto factor = [&](double spare) {
      return cholesky((multiplier * (1 - widest) - spare) * I - form.block<3, 3>());
    };
    // A block that is barely definite would magnify the verifier's rounding.
    for (double step = mu / 8; !factor(0.05 * mu + 1e-5 * multiplier).is_finite() && step < INF; step *= 2)
      multiplier += step;
    const Matrix3 root = factor(0);
    const double schur = form(3, 3) + (inverse_of_triangle(root) * form.block<3>(0, 3)).squared_norm();
    // The planes may nearly cancel in N, but their rounding does not.
    double lever = (prior.position - camera).norm();
    for (const Dual& dual : cut.duals) lever += dual.index < 0 ? 0 : cones[dual.index].point.norm();
    const double limit =
        shortened((1 + 1e-6) * std::max(0.0, schur + multiplier * angle * angle / 4) +
                  (angle * angle / 4 - widest) * multiplier + 1e-13 * (mu + multiplier) + 1e-12 * lever);

    const double bending = row.M.squared_norm() / (2 * a);
    const Vector3 f = Q.transposed() * row.f;
    row.c += (row.f - f).dot(camera) - limit - (3 + 1e-13) * bending -
             (1 + 1e-6) * (position_error * force + shift * shift / (4 * b));
    row.M = Q.transposed() * row.M + bending * C, row.f = f;
    cut.parameters = {near[0], near[1], near[2], near[3], q[0], q[1], q[2], q[3], a, b, multiplier, limit};
  }

  struct Tangent {  // of a cone, or of the ball of turns (0) or moves (1)
    int cone, ball;
    Vector3 normal;
  };
  using Program = Simplex<Tangent>;
  Program program_;
  Vector3 turn_, move_;  // the last that fitted
};

}  // namespace sme::cells
