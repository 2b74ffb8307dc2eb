// A least-squares pose. It chooses the coordinates, and names the measurements that look wrong.
#pragma once

#include <random>

#include "problem.hpp"

namespace sme::cells {

using Matrix6 = Matrix<6, 6>;

template <int M, int N>
Vector<M + N> joined(const Vector<M>& a, const Vector<N>& b) {
  return Vector<M + N>::of([&](int i) { return i < M ? a[i] : b[i - M]; });
}

inline Vector<10> entries(const Matrix3& M, double last) {
  return joined(Vector<9>::from(M.begin()), Vector<1>{last});
}

struct Fit {
  Pose pose;
  Matrix6 information = Matrix6::identity();  // of (turn, move): the set is roughly its unit ball
  double cost = INF;
};

// |(u, v)| / z, which is at most 1 at a feasible pose.
inline double misfit(const Cone& cone, const Matrix3& R, const Vector3& x) {
  const Vector3 image = cone.image(R * cone.point + x);
  return image[2] > 0 ? image.block<2>().norm() / image[2] : INF;
}

// The normal equations of some misfits, in (turn, move).
struct NormalEquations {
  Matrix6 information;
  Vector<6> gradient;
  double cost = 0;

  void add(const Cone& cone, const Matrix3& R, const Vector3& x) {
    const Vector3 arm = R * cone.point, image = cone.image(arm + x);
    if (!(image[2] > 0)) cost = INF;
    for (int i = 0; i < 2; ++i) {
      const double error = image[i] / image[2];
      const Vector3 slope = (cone.map.row(i) - error * cone.map.row(2)).block<3>() / image[2];
      const Vector<6> jacobian = joined(cross(arm, slope), slope);
      information += outer(jacobian, jacobian), gradient += error * jacobian, cost += error * error;
    }
  }

  // Adds those of a view whose camera is free to move, at a cost of one for a move of `slack` metres.
  void add(const NormalEquations& view, double slack) {
    const Matrix<6, 3> coupling = view.information.block<6, 3>(0, 3);
    const Matrix3 give =
        slack * slack * inverse(Matrix3::identity() + slack * slack * view.information.block<3, 3>(3, 3));
    const Vector3 pull = view.gradient.block<3>(3);
    information += view.information - coupling * give * coupling.transposed();
    gradient += view.gradient - coupling * (give * pull), cost += view.cost - pull.dot(give * pull);
  }
};

// Damped Gauss-Newton on the misfits, until a step gains less than `precision`. There is a slack for
// each view, or for none.
inline Fit refined(const std::vector<Cone>& cones, Pose pose, double size,
                   const std::vector<double>& slacks = {}, double precision = 0.02) {
  Fit best;
  for (int step = 0; step < (precision < 0.02 ? 40 : 8); ++step) {
    const Matrix3 R = pose.rotation();
    NormalEquations all;
    std::vector<NormalEquations> views(slacks.size());
    for (const Cone& cone : cones) (slacks.empty() ? all : views[cone.view]).add(cone, R, pose.x);
    for (size_t view = 0; view < views.size(); ++view) all.add(views[view], slacks[view]);
    if (!(all.cost < best.cost)) break;
    const double share = std::max(1.0, cones.size() / 3.0), gain = best.cost - all.cost;
    for (int i = 0; i < 6; ++i) all.information(i, i) += i < 3 ? 1 : 1e-6 / (size * size);
    best = {pose, all.information / share, all.cost};
    if (gain < precision * (1 + all.cost / 2)) break;
    const Vector<6> move = inverse_of_definite(all.information) * all.gradient;
    pose = {turned(pose.q, -move.block<3>()), pose.x - move.block<3>(3)};
  }
  if (best.cost == INF) best.pose = pose;
  return best;
}

// The squared distances of the points from their cones' axes are quadratic in (R, x), so x drops out.
// Descend on the rest from twelve rotations, and refine the lowest minima in front of the cameras.
inline Fit fit_pose(const std::vector<Cone>& cones, double size) {
  if (constexpr size_t ENOUGH = 64; cones.size() > ENOUGH) {
    std::vector<Cone> some;
    for (size_t i = 0; i < ENOUGH; ++i) some.push_back(cones[i * cones.size() / ENOUGH]);
    return refined(cones, fit_pose(some, size).pose, size);
  }
  double typical = 0;
  for (const Cone& cone : cones) typical += std::sqrt(cone.map.row(2).block<3>().norm()) / cones.size();
  Matrix<13, 13> squares;
  for (const Cone& cone : cones) {
    const double weight = 1 / std::max(cone.map.row(2).block<3>().norm() / (typical * typical + 1e-300), 1.0);
    for (int i = 0; i < 2; ++i) {
      const Row row = Row::along(weight * cone.map.row(i).block<3>(), cone.point, weight * cone.map(i, 3));
      const Vector<13> terms = joined(entries(row.M, row.c), row.f);
      for (int j = 0; j < 13; ++j)
        for (int k = 0; k < 13; ++k) squares(j, k) += terms[j] * terms[k];
    }
  }
  const Matrix3 moves = squares.block<3, 3>(10, 10) + 1e-14 * (1 + cones.size()) * Matrix3::identity();
  const Matrix<3, 10> position = -inverse_of_definite(moves) * squares.block<3, 10>(10, 0);
  const Matrix<10, 10> reduced = squares.block<10, 10>() + squares.block<10, 3>(0, 10) * position;

  std::vector<Pose> minima;
  Fit best;
  for (int start = 0; start < 12; ++start) {
    Vector4 q = start < 4 ? Vector4::unit(start)
                          : Vector4{0.5 - (start & 1), 0.5 - (start >> 1 & 1), 0.5 - (start >> 2 & 1), 0.5};
    const auto is_known = [&] {
      return std::any_of(minima.begin(), minima.end(),
                         [&](const Pose& known) { return std::abs(known.q.dot(q)) > 0.995; });
    };
    for (int step = 0; step < 12 && !is_known(); ++step) {
      const Matrix3 R = scaled_rotation(q);
      Matrix<3, 10> slopes;
      for (int i = 0; i < 3; ++i)
        slopes.set_block(i, 0, entries(cross_matrix(Vector3::unit(i)) * R, 0).transposed());
      const Matrix<3, 10> pulled = slopes * reduced;
      Matrix3 curvature = pulled * slopes.transposed();
      curvature += (1e-6 * curvature.trace() + 1e-100) * Matrix3::identity();
      const Vector3 turn = -inverse(curvature) * (pulled * entries(R, 1));
      if (!(turn.norm() > 3e-3)) break;
      q = turned(q, turn);
    }
    if (is_known()) continue;
    minima.push_back({q, position * entries(scaled_rotation(q), 1)});
    if (const Fit fit = refined(cones, minima.back(), size); fit.cost < best.cost || minima.size() == 1)
      best = fit;
  }
  if (!best.pose.x.is_finite() || !best.pose.q.is_finite() || !best.information.is_finite()) return {};
  return best;
}

// The owners that miss the pose, worst first.
inline std::vector<int> misfitting_owners(const std::vector<Cone>& cones, int owners, const Pose& pose,
                                          double limit) {
  std::vector<double> worst(owners, 0);
  const Matrix3 R = pose.rotation();
  for (const Cone& cone : cones) worst[cone.owner] = std::max(worst[cone.owner], misfit(cone, R, pose.x));
  std::vector<int> found;
  for (int owner = 0; owner < owners; ++owner)
    if (worst[owner] > limit) found.push_back(owner);
  std::stable_sort(found.begin(), found.end(), [&](int a, int b) { return worst[a] > worst[b]; });
  return found;
}

inline std::vector<Cone> cones_of(const std::vector<Cone>& cones, int owners, const Subset& subset) {
  std::vector<char> chosen(owners, !subset.only);
  for (const int owner : subset.listed) chosen[owner] = subset.only;
  std::vector<Cone> some;
  std::copy_if(cones.begin(), cones.end(), std::back_inserter(some),
               [&](const Cone& cone) { return chosen[cone.owner]; });
  return some;
}

// RANSAC: the fit of all but `outliers` owners, starting from a few at random.
inline Fit fit_robustly(const std::vector<Cone>& cones, int owners, int outliers, double size,
                        Budget& budget) {
  Fit best = fit_pose(cones, size);
  if (!outliers || outliers >= owners) return best;
  const auto score = [&](const Pose& pose) {
    double total = 0;
    const Matrix3 R = pose.rotation();
    for (const Cone& cone : cones) total += std::min(misfit(cone, R, pose.x), 3.0);
    return total;
  };
  const int sample = std::clamp(int(std::ceil(4.0 * owners / cones.size())), 1, owners - outliers);
  const double clean = std::pow(1 - double(outliers) / owners, sample);
  std::vector<int> order(owners);
  std::iota(order.begin(), order.end(), 0);
  std::minstd_rand random;
  double best_score = score(best.pose);
  for (int trial = 0; trial < std::min(300.0, 3 + 6 / clean) && !budget.is_spent(); ++trial) {
    if (misfitting_owners(cones, owners, best.pose, 1.5).empty()) break;
    for (int i = 0; i < sample; ++i) std::swap(order[i], order[i + random() % (owners - i)]);
    Fit fit = fit_pose(cones_of(cones, owners, {{order.begin(), order.begin() + sample}, true}), size);
    for (const double limit : {4.0, 1.5}) {
      std::vector<int> wrong = misfitting_owners(cones, owners, fit.pose, limit);
      wrong.resize(std::min<size_t>(wrong.size(), outliers));
      fit = refined(cones_of(cones, owners, {wrong}), fit.pose, size);
    }
    if (const double found = score(fit.pose); found < best_score && fit.cost < INF)
      best = fit, best_score = found;
    budget.work += 3000 + 60 * long(cones.size());
  }
  return best;
}

}  // namespace sme::cells
