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
  explicit Cones(std::vector<Cone> cones) : cones_(std::move(cones)), blocks_((cones_.size() + 3) / 4) {
    for (size_t i = 0; i < 4 * blocks_.size(); ++i) {
      const Cone& cone = cones_[std::min(i, cones_.size() - 1)];
      for (int j = 0; j < 12; ++j) blocks_[i / 4].map[j][i % 4] = cone.map[j];
      for (int j = 0; j < 3; ++j) blocks_[i / 4].point[j][i % 4] = cone.point[j];
    }
    allow([](int) { return true; });
  }

  const std::vector<Cone>& all() const { return cones_; }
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
    Four top = broadcast(-INF), place = broadcast(-1);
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
      place = excess > top ? block.places : place, top = larger(excess, top);
    }
    Violation found{largest(top)};
    if (!(found.excess > -INF)) return found;
    found.cone = int(place[__builtin_ctz(places_of(top, found.excess))]);
    const Vector3 image = cones_[found.cone].image(R * cones_[found.cone].point + x);
    if (const double length = image.block<2>().norm(); length > 0)
      found.u = image[0] / length, found.v = image[1] / length;
    return found;
  }

  long blocks_in_use() const { return long(active_.size()); }

 private:
  struct Block {  // four cones, side by side
    Four map[12], point[3], bias, places;
  };
  std::vector<Cone> cones_;
  std::vector<Block> blocks_;
  std::vector<int> active_;
};

}  // namespace sme::cells
