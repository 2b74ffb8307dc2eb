// The least ellipsoid around points, the least ball around rotations, and a polytope that can be cut.
#pragma once

#include "geometry.hpp"

namespace sme::cells {

struct Ellipsoid {  // center + root * (the unit ball)
  Vector3 center;
  Matrix3 root;

  Vector3 whitened(const Vector3& point) const { return inverse(root) * (point - center); }
};

// Khachiyan's method with away steps, which keeps its weights as points are added.
class LeastEllipsoid {
 public:
  // The points should be about a unit apart in every direction.
  void add(const Vector3& point) { points_.push_back(point), weights_.push_back(0); }

  // An ellipsoid that holds the points, with semi-axes within `precision` of the least.
  Ellipsoid solve(double precision) {
    const size_t count = points_.size();
    if (!(*std::max_element(weights_.begin(), weights_.end()) > 0)) weights_.assign(count, 1.0 / count);
    for (int pass = 0;; ++pass) {
      Vector3 mean;
      Matrix3 spread;
      for (size_t i = 0; i < count; ++i) mean += weights_[i] * points_[i];
      for (size_t i = 0; i < count; ++i)
        if (weights_[i] > 0) spread += outer(weights_[i] * (points_[i] - mean), points_[i] - mean);
      spread += (1e-14 * spread.trace() + 1e-30) * Matrix3::identity();
      const Matrix3 root = cholesky(spread), whitening = inverse_of_triangle(root);
      floor_ = {mean, std::sqrt(3.0) * root};

      // Only the points near the surface can bear weight soon.
      double top = 0;
      near_.clear(), blocks_.clear();
      for (size_t i = 0; i < count; ++i) {
        const Vector4 lifted = homogeneous(whitening * (points_[i] - mean));
        top = std::max(top, lifted.squared_norm());
        if (weights_[i] > 0 || lifted.squared_norm() > 3.7) add_candidate(i, lifted);
      }
      if (pass == 30 || !(top > 4 + 6 * precision)) return {mean, std::sqrt(top - 1) * root};
      reweigh(precision);
    }
  }

  // After `solve`: no ellipsoid that holds the points has less volume than this one.
  const Ellipsoid& floor() const { return floor_; }

 private:
  // Four candidates, side by side. At the optimum no reach exceeds 4, and those with weight equal it.
  struct Block {
    Four lifted[4], reach, weight, places;
  };

  void add_candidate(size_t index, const Vector4& lifted) {
    const size_t lane = near_.size() % 4;
    Block& block = lane ? blocks_.back() : blocks_.emplace_back();
    for (int j = 0; j < 4; ++j) block.lifted[j][lane] = lifted[j];
    block.reach[lane] = lifted.squared_norm(), block.weight[lane] = weights_[index];
    block.places[lane] = double(near_.size()), near_.push_back(index);
  }

  void reweigh(double precision) {
    Matrix4 inverse = Matrix4::identity();
    for (int step = 0; step < 300; ++step) {
      // Find the furthest point, and the closest that has weight.
      Four far = broadcast(-INF), close = far, far_place{}, close_place{};
      for (const Block& block : blocks_) {
        const Four closeness = block.weight > 0 ? -block.reach : broadcast(-INF);
        far_place = block.reach > far ? block.places : far_place, far = larger(block.reach, far);
        close_place = closeness > close ? block.places : close_place, close = larger(closeness, close);
      }
      const double most = largest(far), least = -largest(close);
      if (!(most > 4 + 5.5 * precision)) break;
      const int place = 4 - least > most - 4 ? int(close_place[__builtin_ctz(places_of(close, -least))])
                                             : int(far_place[__builtin_ctz(places_of(far, most))]);
      Block& moved = blocks_[place / 4];
      const int lane = place % 4;
      const double reach = moved.reach[lane], weight = moved.weight[lane];
      const double length = std::max((reach - 4) / (4 * std::max(reach - 1, 1e-9)), -weight / (1 - weight));
      const double gain = length / (1 - length + length * reach), scale = 1 / (1 - length);
      const Vector4 g = inverse * Vector4::of([&](int j) { return moved.lifted[j][lane]; });
      for (Block& block : blocks_) {
        const Four* lifted = block.lifted;
        const Four overlap = (g[0] * lifted[0] + g[1] * lifted[1]) + (g[2] * lifted[2] + g[3] * lifted[3]);
        block.reach = scale * (block.reach - gain * overlap * overlap), block.weight *= 1 - length;
      }
      inverse = scale * (inverse - outer(gain * g, g));
      const double shifted = (1 - length) * weight + length;
      moved.weight[lane] = shifted < 1e-12 ? 0 : shifted;
      if (reach > 1e4) break;  // After so drastic a step, the updates above have lost their digits.
    }
    for (size_t i = 0; i < near_.size(); ++i) weights_[near_[i]] = blocks_[i / 4].weight[i % 4];
  }

  std::vector<Vector3> points_;
  std::vector<double> weights_;
  std::vector<size_t> near_;
  std::vector<Block> blocks_;
  Ellipsoid floor_;
};

struct Ball {
  Vector4 center;
  double radius;  // that holds the rotations
  double floor;   // no ball that holds them has a smaller radius
};

// With each quaternion on the side of `near`, the centre is the point of least norm in their hull:
// pairwise Frank-Wolfe.
inline Ball least_ball_near(std::vector<Vector4> turns, Vector4 near, double precision) {
  for (Vector4& q : turns) q = q.dot(near) < 0 ? -q : q;
  std::vector<double> weights(turns.size());
  Vector4 mean = turns[0];
  weights[0] = 1;
  double least = 1;
  for (int step = 0; step < 500; ++step) {
    size_t far = 0, close = 0;
    double lowest = INF, highest = -INF;
    for (size_t i = 0; i < turns.size(); ++i) {
      const double cosine = turns[i].dot(mean);
      if (cosine < lowest) far = i, lowest = cosine;
      if (weights[i] > 0 && cosine > highest) close = i, highest = cosine;
    }
    near = mean, least = lowest / mean.norm();
    if (!(1 - least > (1 + 2 * precision) * (1 - mean.norm()) + 1e-15)) break;
    const Vector4 way = turns[far] - turns[close];
    const double length = std::min(weights[close], -way.dot(mean) / way.squared_norm());
    mean += length * way, weights[far] += length, weights[close] -= length;
  }
  // For any centre c, min (c.q)^2 is at most the largest eigenvalue of the weighted sum of q q'.
  Matrix4 moments;
  for (size_t i = 0; i < turns.size(); ++i) moments += outer(weights[i] * turns[i], turns[i]);
  diagonalize(moments);
  return {near.normalized(), 2 * std::acos(std::clamp(least, 0.0, 1.0)),
          2 * std::acos(std::sqrt(std::min(moments.max() + 1e-15, 1.0)))};
}

// For rotations that are far apart, the choice of sides matters: try those between some pairs.
inline Ball least_ball(const std::vector<Vector4>& turns, const Vector4& near, double precision) {
  Ball best = least_ball_near(turns, near, precision);
  Vector4 first = turns[0];
  for (size_t trial = 0; trial < 6 && best.radius > 2; ++trial) {
    const Vector4 second = *std::min_element(
        turns.begin(), turns.end(),
        [&](const Vector4& a, const Vector4& b) { return std::abs(a.dot(first)) < std::abs(b.dot(first)); });
    for (const double sign : {1.0, -1.0})
      if (const Ball ball = least_ball_near(turns, first.plus(sign, second), 0.02); ball.radius < best.radius)
        best = ball;
    first = turns[(trial + 1) * turns.size() / 7];
  }
  return best.radius > 1.5 ? least_ball_near(turns, best.center, precision) : best;
}

class Polytope {
 public:
  struct Corner {
    Vector3 x;
    std::array<int, 3> faces;
  };
  std::vector<Corner> corners;

  // A parallelepiped. Faces 2i and 2i + 1 are -sides[2i + 1] <= (axes^-1 x)_i <= sides[2i].
  Polytope(const Matrix3& axes, const std::array<double, 6>& sides) {
    for (int k = 0; k < 8; ++k) {
      const std::array<int, 3> faces{k & 1, 2 + (k >> 1 & 1), 4 + (k >> 2)};
      const auto along = [&](int i) { return faces[i] % 2 ? -sides[faces[i]] : sides[faces[i]]; };
      corners.push_back({axes * Vector3::of(along), faces});
    }
  }

  // Keeps normal.x <= offset. Each edge that the plane crosses gives a corner.
  void cut(const Vector3& normal, double offset, int face) {
    const auto first_out = std::partition(corners.begin(), corners.end(),
                                          [&](const Corner& c) { return normal.dot(c.x) <= offset; });
    std::vector<char> is_cut(face);
    for (auto out = first_out; out != corners.end(); ++out)
      for (const int f : out->faces) is_cut[f] = true;
    std::vector<Corner> made;
    for (auto in = corners.begin(); in != first_out; ++in) {
      if (is_cut[in->faces[0]] + is_cut[in->faces[1]] + is_cut[in->faces[2]] < 2) continue;
      for (auto out = first_out; out != corners.end(); ++out) {
        int shared[3], count = 0;
        for (const int f : out->faces)
          if (f == in->faces[0] || f == in->faces[1] || f == in->faces[2]) shared[count++] = f;
        if (count == 2)
          made.push_back(
              {in->x + (offset - normal.dot(in->x)) / normal.dot(out->x - in->x) * (out->x - in->x),
               {shared[0], shared[1], face}});
      }
    }
    corners.erase(first_out, corners.end());
    corners.insert(corners.end(), made.begin(), made.end());
  }
};

}  // namespace sme::cells
