// The measurements, as cones, and the search for the most violated of them.
#pragma once

#include "geometry.hpp"

namespace sme::cells {

// With (u, v, z) = map (R point + x, 1), a feasible pose has |(u, v)| <= z. The excess is in metres.
struct Cone {
  Matrix<3, 4> map;
  Vector3 point;
  int owner;  // the keypoint, or the view, that an outlier budget counts
  int index;  // in the caller's table
  int view;

  Vector3 image(const Vector3& position) const { return map * homogeneous(position); }
  // The tangent plane of the dual (u, v), as (normal, offset).
  INLINE Vector4 plane(double u, double v) const { return u * map.row(0) + v * map.row(1) - map.row(2); }
};

// The owners whose cones may be used: all but those listed, or only those.
struct Subset {
  std::vector<int> listed;
  bool only = false;

  bool operator==(const Subset& other) const { return only == other.only && listed == other.listed; }
};

struct Violation {
  double excess = -INF;
  int cone = -1;
  double u = 1, v = 0;
};

class Cones {
 public:
  Cones() = default;
  explicit Cones(std::vector<Cone> cones)
      : cones_(std::move(cones)), count_(int(cones_.size())), blocks_((count_ + 3) / 4) {
    for (size_t i = 0; i < 4 * blocks_.size(); ++i) {
      const Cone& cone = cones_[std::min(i, cones_.size() - 1)];
      for (int j = 0; j < 12; ++j) blocks_[i / 4].map[j][i % 4] = cone.map[j];
      for (int j = 0; j < 3; ++j) blocks_[i / 4].point[j][i % 4] = cone.point[j];
    }
    allow([](int) { return true; });
  }

  const std::vector<Cone>& all() const { return cones_; }
  int count() const { return count_; }
  const Cone& operator[](int i) const { return cones_[i]; }

  template <class Predicate>
  void allow(Predicate is_allowed) {
    active_.clear();
    for (size_t b = 0; b < blocks_.size(); ++b) {
      bool any = false;
      for (size_t i = 4 * b; i < 4 * b + 4; ++i) {
        const bool allowed = i < cones_.size() && is_allowed(cones_[i].owner);
        blocks_[b].places[i % 4] = double(i), blocks_[b].bias[i % 4] = allowed ? 0 : -INF, any |= allowed;
      }
      if (any) active_.push_back(int(b));
    }
  }

  // R need not be a rotation.
  Violation worst(const Matrix3& R, const Vector3& x) const {
    Four top = broadcast(-INF), place = broadcast(-1), top_u{}, top_v{};
    for (const int b : active_) {
      const Block& block = blocks_[b];
      const auto position = [&](int i) -> Four {
        return R(i, 0) * block.point[0] + x[i] + R(i, 1) * block.point[1] + R(i, 2) * block.point[2];
      };
      const Four X = position(0), Y = position(1), Z = position(2);
      const auto image = [&](int i) -> Four {
        return block.map[4 * i] * X + block.map[4 * i + 3] + block.map[4 * i + 1] * Y +
               block.map[4 * i + 2] * Z;
      };
      const Four u = image(0), v = image(1);
      const Four excess = square_root(u * u + v * v) + (block.bias - image(2));
      const auto is_worse = excess > top;
      place = is_worse ? block.places : place, top = is_worse ? excess : top;
      top_u = is_worse ? u : top_u, top_v = is_worse ? v : top_v;
    }
    Violation found{largest(top)};
    if (!(found.excess > -INF)) return found;
    const int lane = __builtin_ctz(places_of(top, found.excess));
    const double u = top_u[lane], v = top_v[lane];
    found.cone = int(place[lane]);
    if (const double scale = 1 / std::sqrt(u * u + v * v); scale < INF)
      found.u = scale * u, found.v = scale * v;
    return found;
  }

  long blocks_in_use() const { return long(active_.size()); }

 private:
  struct Block {  // four cones, side by side
    Four map[12], point[3], bias, places;
  };
  std::vector<Cone> cones_;
  int count_ = 0;
  std::vector<Block> blocks_;
  std::vector<int> active_;
};

}  // namespace sme::cells
