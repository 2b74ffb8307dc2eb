// Cameras whose own pose is uncertain. sme_ros/verify/pose/cuts.py states the cuts that are found here.
#pragma once

#include <optional>

#include "cones.hpp"
#include "simplex.hpp"

namespace sme::cells {

// What an earlier stage proved: |R - rotation| <= swing and |x - position| <= reach.
struct Prior {
  Matrix3 rotation;
  Vector3 position;
  double swing, reach;
};

struct Dual {
  int index = -1;  // of a cone or a cut; negative for none
  double u = 0, v = 0;
};
using Duals = std::array<Dual, UNKNOWNS>;

// A row that is not positive at any feasible pose: a tangent of the range, or a sum over one view.
struct Cut {
  Row row;
  int view = -1;  // none for the range
  Duals duals;    // into the view's cones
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

  // After `fits` fails: the view's planes, summed, and loosened once for the camera's error.
  Cut cut(int view, const Prior& prior) const {
    Cut cut{{}, view, {}};
    Row& row = cut.row;
    for (int i = 0; i < UNKNOWNS; ++i) {
      const Tangent& tangent = program_.basis[i].tag;
      if (program_.basis[i].kind != Program::ROW || tangent.cone < 0) continue;
      // Any duals give a cut, so take ones that are short to store.
      const auto rounded = [&](int j) {
        return 0x1p-16 * std::round(0x1p16 * program_.weight[i] * tangent.normal[j]) + 0.0;
      };
      const double u = rounded(0), v = rounded(1), length = std::hypot(u, v);
      if (length == 0) continue;
      const Vector4 plane = cones[tangent.cone].plane(u / length, v / length);
      row.add(length, Row::along(plane.block<3>(), cones[tangent.cone].point, plane[3]));
      cut.duals[i] = {tangent.cone, u, v};
    }
    const double angle = rotation_error, force = row.f.norm();
    const Matrix3 N = row.M * prior.rotation.transposed() + outer(row.f, prior.position - camera);
    const Vector3 moment = moment_of(N);
    const double drift = std::sqrt(2.0) * prior.swing * row.M.norm() + prior.reach * force;
    const double size = std::hypot(moment.norm(), drift) + 1e-100;
    const Matrix3 shear = (N + N.transposed()) / 2 - N.trace() / 3 * Matrix3::identity();
    const double bending =
        std::sqrt(2.0 / 3) * shear.norm() + 2.0 / 3 * std::abs(N.trace()) + std::sqrt(2.0) * drift;
    const double allowance =
        position_error * force + angle * drift * drift / size + angle * angle / 2 * bending;
    const Matrix3 turn = cross_matrix(angle / size * moment);
    row.c -= (1 + 1e-6) * allowance + (turn * row.f).dot(camera) + 1e-6 * angle * size;
    row.M += turn * row.M, row.f += turn * row.f;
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
  struct Tangent {  // of a cone, or of the ball of turns (0) or moves (1)
    int cone, ball;
    Vector3 normal;
  };
  using Program = Simplex<Tangent>;
  Program program_;
  Vector3 turn_, move_;  // the last that fitted
};

}  // namespace sme::cells
