// Every measurement as a cone in the common frame: |(u, v)| <= z, for (u, v, z) = map (X, 1), where X is
// the position of its model point. sme_ros/verify/pose/cones.py derives the same cones in fractions.
#pragma once

#include <memory>

#include "interval.hpp"

namespace sme::check {

using Map = std::array<Vector4, 3>;

struct Camera {
  Matrix3 to_camera;  // The rotation from the common frame, times `scale`, which no cone minds.
  Interval scale;
  Vector3 center;
  double position_error, rotation_error;

  Camera(const View& view, const Floats<3>& origin) : rotation_error(view.rotation_error) {
    const auto pose = exactly(view.camera_pose);
    const Vector4 q{pose[0], pose[1], pose[2], pose[3]};
    to_camera = transposed(scaled_rotation(q));
    scale = dot(q, q);
    center = Vector3{pose[4], pose[5], pose[6]} - origin;
    // With a stereo offset in P, the optical centre is off the frame's origin, so a turn moves that.
    const auto& P = view.projection;
    const double z = std::abs(P[2][3]), y = (std::abs(P[1][3]) + std::abs(P[1][2]) * z) / P[1][1];
    const double x = (std::abs(P[0][3]) + std::abs(P[0][1]) * y + std::abs(P[0][2]) * z) / P[0][0];
    position_error = view.position_error + 2 * rotation_error * (x + y + z);
  }

  Map in_common_frame(Map map) const {
    for (Vector4& plane : map) {
      const Vector3 normal = dot(to_camera, head(plane));
      plane = {normal[0], normal[1], normal[2], plane[3] * scale - dot(normal, center)};
    }
    return map;
  }
};

// Returns at least how fast |(u, v)| - z can rise, per metre that the point moves.
inline double slope(const Map& map) {
  const Vector3 u = head(map[0]), v = head(map[1]);
  return std::sqrt(std::max(dot(u, u).upper, dot(v, v).upper) + dot(u, v).magnitude()) + norm(head(map[2]));
}

// Returns the cone of a pixel's region in the camera's frame, scaled so that its excess is in metres.
inline Map pixel_map(const View& view, Index region) {
  const Floats<2>& pixel = view.pixels.at(view.with_region[region]);
  const Vector4 depth = exactly(view.projection[2]);
  const Map errors{exactly(view.projection[0]) - depth * pixel[0],
                   exactly(view.projection[1]) - depth * pixel[1], depth};
  const Table<3, 3>& shape = view.region_maps.at(region);
  const Map map{dot(errors, shape[0]), dot(errors, shape[1]), dot(errors, shape[2])};
  const double steepest = std::max(norm(head(map[0])), norm(head(map[1])));
  return map * (steepest > 0 ? 1 / steepest : 0.0);
}

// Returns |z - depth| <= error as a cone in the camera's frame.
inline Map depth_map(const View& view, Index depth) {
  return {{{0, 0, 1, -view.depths.at(depth)}, {}, {0, 0, 0, view.depth_errors.at(depth)}}};
}

// Returns at least the distance over the depth of any point in a keypoint's region.
inline double secant(const View& view, Index keypoint) {
  const auto& P = view.projection;
  const auto [u, v] = view.pixels.at(keypoint);
  const double reach = view.reaches.at(keypoint);
  const double y = ((Interval(v) - P[1][2]).magnitude() + reach) / P[1][1];
  const double x = ((Interval(u) - P[0][2]).magnitude() + reach + std::abs(P[0][1]) * y) / P[0][0];
  return std::sqrt(1 + x * x + y * y);
}

// Returns a cone that holds for the stated camera, whatever its error is.
//
// With errors of p metres and r radians, a point at true depth d is within e = p + swing d of where the
// stated camera has it, for swing = r secant. Its stated depth d0 has d <= d0 + e. So
// e <= p + gain (d0 + p), for gain = swing / (1 - swing).
inline Map widened(Map map, const View& view, Index keypoint, const Camera& camera) {
  if (camera.position_error == 0 && camera.rotation_error == 0) return map;
  const double swing = camera.rotation_error * secant(view, keypoint);
  if (!(swing < 0.5)) return {};
  const Interval gain = swing / (1 - Interval(swing));
  const Vector4 shift{0, 0, 0, camera.position_error};
  map[2] = map[2] + (shift + (exactly(view.projection[2]) + shift) * gain) * slope(map);
  return map;
}

// Returns a cone that holds for the stated model point, if the true one is within `distance` of it.
inline Map loosened(Map map, double distance) {
  if (distance > 0) map[2][3] = map[2][3] + slope(map) * distance;
  return map;
}

struct Cone {
  Map map;     // This holds at the true pose, unless the cone's owner is wrong.
  Map stated;  // This would hold if the camera were exactly as stated.
  Floats<3> point;
  Vector3 arm;  // The model point, from the anchor.
  Index keypoint, view, owner;
};

// The cones of every view's pixels, and then of every view's depths. Each is built on first use.
class Cones {
 public:
  const Measurements& measurements;
  const Vector3 anchor;
  std::vector<Camera> cameras;

  Cones(const Measurements& given, const Floats<3>& anchor) : measurements(given), anchor(exactly(anchor)) {
    for (const View& view : given.views) {
      cameras.emplace_back(view, given.origin);
      first_keypoints_.push_back(first_keypoints_.back() + view.pixels.size());
    }
    for (const bool is_depth : {false, true})
      for (std::size_t view = 0; view < given.views.size(); ++view) {
        const auto& keypoints = is_depth ? given.views[view].with_depth : given.views[view].with_region;
        for (std::size_t row = 0; row < keypoints.size(); ++row)
          sources_.push_back({Index(view), Index(row), keypoints[row], is_depth});
      }
    built_.resize(sources_.size());
  }

  Index size() const { return sources_.size(); }
  Index owners() const { return measurements.owned_by_views ? cameras.size() : first_keypoints_.back(); }

  const Cone& operator[](Index index) {
    if (!built_.at(index)) built_[index] = std::make_unique<Cone>(build(index));
    return *built_[index];
  }

  Cone build(Index index) const {
    const Source& source = sources_.at(index);
    const View& view = measurements.views[source.view];
    const Camera& camera = cameras[source.view];
    const Floats<3>& point = view.model_points.at(source.keypoint);
    const Vector3 arm = exactly(point) - anchor;
    const double stretch = measurements.scale_error * norm(arm);
    const Map local = source.is_depth ? depth_map(view, source.row) : pixel_map(view, source.row);
    const Map map = camera.in_common_frame(loosened(widened(local, view, source.keypoint, camera), stretch));
    const Map stated = camera.in_common_frame(loosened(local, stretch));
    const Index keypoint = first_keypoints_[source.view] + source.keypoint;
    return {
        map, stated, point, arm, keypoint, source.view, measurements.owned_by_views ? source.view : keypoint};
  }

 private:
  struct Source {
    Index view, row, keypoint;
    bool is_depth;
  };
  std::vector<Source> sources_;
  std::vector<Index> first_keypoints_{0};
  std::vector<std::unique_ptr<Cone>> built_;
};

}  // namespace sme::check
