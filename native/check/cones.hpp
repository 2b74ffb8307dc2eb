// Every measurement as a cone in the common frame, and the rows that a proof makes of the cones.
// sme_ros/verify/pose/cones.py and rows.py derive the same in fractions.
#pragma once

#include "interval.hpp"

namespace sme::check {

// A cone is |(u, v)| <= z for (u, v, z) = map (X, 1), where X is the position of its model point.
using Map = std::array<Vector4, 3>;

struct Camera {
  Vector4 quaternion;
  Vector3 center;
  double position_error, rotation_error;

  Camera(const View& view, const Floats<3>& origin) : rotation_error(view.rotation_error) {
    const auto [qx, qy, qz, qw, tx, ty, tz] = view.camera_pose;
    quaternion = {qx, qy, qz, qw};
    center = Vector3{tx, ty, tz} - origin;
    // With a stereo offset in P, the optical centre is off the frame's origin, so a turn moves that.
    const auto P = [&](int i, int j) { return std::abs(view.projection[i][j]); };
    const double z = P(2, 3), y = (P(1, 3) + P(1, 2) * z) / P(1, 1);
    const double x = (P(0, 3) + P(0, 1) * y + P(0, 2) * z) / P(0, 0);
    position_error = view.position_error + 2 * rotation_error * (x + y + z);
  }
};

// Returns the cone of a pixel's region in the camera's frame, scaled so that its excess is in metres.
inline Map pixel_map(const Table<3, 4>& P, const Floats<2>& pixel, const Table<3, 3>& region) {
  if (region[2][2] > 1e100) return {};  // So wide a region says nothing, and would overflow.
  const Vector4 depth = exactly(P[2]);
  const Map errors{exactly(P[0]) - depth * pixel[0], exactly(P[1]) - depth * pixel[1], depth};
  const Map map{dot(errors, region[0]), dot(errors, region[1]), dot(errors, region[2])};
  return map * (1 / std::max(norm(head(map[0])), norm(head(map[1]))));
}

// Returns a cone that still holds after its point has moved by at most distance (X, 1).
inline Map loosened(Map map, const Vector4& distance) {
  const Vector3 u = head(map[0]), v = head(map[1]);
  const double lateral = std::sqrt(std::max(dot(u, u).upper(), dot(v, v).upper()) + dot(u, v).magnitude());
  map[2] = map[2] + distance * (lateral + norm(head(map[2])));
  return map;
}

// Returns a cone that holds for the stated camera, whose errors are p metres and r radians.
//
// A point at true depth d is within e = p + swing d of where the stated camera has it, if swing is r times
// its distance over its depth. Its stated depth d0 has d <= d0 + e. So e <= p + (d0 + p) swing / (1 - swing).
inline Map widened(const Map& map, const View& view, Index keypoint, const Camera& camera) {
  const auto& P = view.projection;
  const auto [u, v] = view.pixels.at(keypoint);
  const double reach = view.reaches.at(keypoint), y = ((Interval(v) - P[1][2]).magnitude() + reach) / P[1][1];
  const double x = ((Interval(u) - P[0][2]).magnitude() + reach + std::abs(P[0][1]) * y) / P[0][0];
  const Interval swing = camera.rotation_error * norm(Vector3{x, y, 1});
  const Vector4 p{0, 0, 0, camera.position_error};
  return swing.upper() < 0.5 ? loosened(map, p + (exactly(P[2]) + p) * (swing / (1 - swing))) : Map{};
}

// The result has the factor |q|^2, which no cone minds.
inline Map in_common_frame(Map map, const Camera& camera) {
  const Matrix3 turn = scaled_rotation(camera.quaternion);
  for (Vector4& plane : map) {
    const Vector3 n = times(turn, head(plane));
    plane = {n[0], n[1], n[2], plane[3] * dot(camera.quaternion, camera.quaternion) - dot(n, camera.center)};
  }
  return map;
}

struct Cone {
  Map map;      // This holds at the true pose, unless the cone's owner is wrong.
  Map stated;   // This would hold if the camera were exactly as stated.
  Vector3 arm;  // The model point, from the anchor.
  Index keypoint, view, owner;
};

// Returns the cones of every view's pixels, and then those of every view's depths.
inline std::vector<Cone> cones_of(const Measurements& given, const Floats<3>& anchor) {
  std::vector<Cone> of_pixels, of_depths;
  Index first = 0;
  for (Index index = 0; index < Index(given.views.size()); ++index) {
    const View& view = given.views[index];
    const Camera camera(view, given.origin);
    const auto cone = [&](Index keypoint, const Map& local) {
      const Vector3 arm = exactly(view.model_points.at(keypoint)) - anchor;
      const auto place = [&](const Map& map) {
        const double stretch = given.scale_error * norm(arm);
        return in_common_frame(stretch > 0 ? loosened(map, {0, 0, 0, stretch}) : map, camera);
      };
      const bool is_uncertain = view.position_error > 0 || view.rotation_error > 0;
      const Map stated = place(local),
                map = is_uncertain ? place(widened(local, view, keypoint, camera)) : stated;
      return Cone{map, stated, arm, first + keypoint, index, given.owned_by_views ? index : first + keypoint};
    };
    for (size_t i = 0; i < view.with_region.size(); ++i) {
      const Index keypoint = view.with_region[i];
      of_pixels.push_back(
          cone(keypoint, pixel_map(view.projection, view.pixels.at(keypoint), view.region_maps.at(i))));
    }
    for (size_t i = 0; i < view.with_depth.size(); ++i) {
      const Map depth_map{{{0, 0, 1, -view.depths.at(i)}, {}, {0, 0, 0, view.depth_errors.at(i)}}};
      of_depths.push_back(cone(view.with_depth[i], depth_map));
    }
    first += view.pixels.size();
  }
  of_pixels.insert(of_pixels.end(), of_depths.begin(), of_depths.end());
  return of_pixels;
}

// The function <M, R> + f x + c of the rotation R, and of the anchor's position x from a stage's centre.
struct Row {
  Matrix3 M;
  Vector3 f;
  Interval c;

  Row operator+(const Row& other) const { return {M + other.M, f + other.f, c + other.c}; }
  Row operator*(double weight) const { return {M * weight, f * weight, c * weight}; }
};

// Returns plane (X, 1), for the position X = R arm + x + center.
inline Row row_of(const Vector4& plane, const Vector3& arm, const Floats<3>& center) {
  return {outer(head(plane), arm), head(plane), plane[3] + dot(head(plane), center)};
}

// Returns S with q^T S q = |q|^2 (<M, R> + c), where R is the rotation of the quaternion q.
inline Matrix4 quadratic_form(const Matrix3& M, Interval c) {
  Matrix4 S;
  for (int i = 0; i < 3; ++i) {
    const int j = (i + 1) % 3, k = (i + 2) % 3;
    S[i][i] = c + M[i][i] - M[j][j] - M[k][k];
    S[j][k] = S[k][j] = M[j][k] + M[k][j];
    S[i][3] = S[3][i] = M[k][j] - M[j][k];
  }
  S[3][3] = c + trace(M);
  return S;
}

// Returns weights for (u, v, z) whose sum is not negative in a cone: |(a, b)| z - a u - b v.
inline Floats<3> tangent_weights(double a, double b) { return {-a, -b, std::sqrt(a * a + b * b)}; }

// Returns |q|^2 (1 + 2 cos(radius) - <C, R>), which is positive only outside the ball about C.
inline Row outside(const Ball& ball) {
  const Vector4 q = exactly(ball.center);
  require((dot(q, q) - 1).magnitude() < 2e-6, "the centre of a ball is not a unit quaternion");
  require(ball.radius > 0 && ball.radius <= PI, "the radius of a ball is not in (0, pi]");
  const Interval half_sine = sine(Interval(ball.radius) * 0.5);
  return {scaled_rotation(q) * -1.0, {}, (3 - half_sine * half_sine * 4.0) * dot(q, q)};
}

// Returns a cut: a row that is not negative, and allows only once for the error of one view's camera.
//
// `excess` is a sum of tangent planes of that view's stated cones. If the camera is moved by p metres and
// turned by Q, then excess <= p |f| + <N, I - Q>, for N = M R^T + f (x - eye)^T. The search chooses
// rotations C and Q0, and N is N0 at C and the prior's position. With r^2 = 3 - <C, R> and s^2 = 3 - <Q0, Q>,
//
//     <N - N0, Q0 - Q>  <=  (sqrt(2) |M| r + reach |f|) s  <=  |M|^2 r^2 / 2a + reach^2 |f|^2 / 4b + (a + b)
//     s^2.
//
// The S-lemma shows that <N0, Q0 - Q> + (a + b) s^2 is at most `limit` for each Q within the camera's error.
// What remains, excess - <N, I - Q0>, is the same sum with each normal n turned to Q0^T n.
inline Row cut(const Row& excess, const Floats<12>& parameters, const Camera& camera, const Prior& prior,
               const Floats<3>& center) {
  const auto [cx, cy, cz, cw, qx, qy, qz, qw, a, b, multiplier, limit] = parameters;
  const auto& [M, f, c] = excess;
  const Matrix3 C = rotation({cx, cy, cz, cw}), Q0 = rotation({qx, qy, qz, qw});
  const Matrix3 N0 = Matrix3{times(C, M[0]), times(C, M[1]), times(C, M[2])} +
                     outer(f, exactly(prior.position) - camera.center);
  const Interval a_plus_b = Interval(a) + b,
                 at_Q0 = dot(N0[0], Q0[0]) + dot(N0[1], Q0[1]) + dot(N0[2], Q0[2]);
  const Interval widest = Interval(camera.rotation_error) * camera.rotation_error * 0.25;
  Matrix4 margin = quadratic_form(N0 + Q0 * a_plus_b, limit - at_Q0 - a_plus_b * 3.0);
  for (int i = 0; i < 4; ++i) margin[i][i] = margin[i][i] + ((i < 3 ? 1 : 0) - widest) * multiplier;
  require(a > 0 && b > 0 && multiplier >= 0 && is_positive_definite(margin),
          "a cut does not allow for its camera's error");

  const double drift = prior.reach * norm(f), bending = norm(M) * norm(M) / a / 2;
  const double allowance = camera.position_error * norm(f) + limit + drift * drift / b / 4 + 3 * bending;
  const Row turned{outer(Q0[0], M[0]) + outer(Q0[1], M[1]) + outer(Q0[2], M[2]), dot(Q0, f),
                   c + dot(f - dot(Q0, f), camera.center - center)};
  return Row{C * -bending, {}, allowance} + turned * -1.0;
}

}  // namespace sme::check
