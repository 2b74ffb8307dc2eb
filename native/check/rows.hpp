// Functions that are affine in the rotation R and in x, the anchor's position from the centre of a
// stage's box. sme_ros/verify/pose/exact_rows.py states the same rows in fractions.
#pragma once

#include "cones.hpp"

namespace sme::check {

// The function <M, R> + f x + c.
struct Row {
  Matrix3 M;
  Vector3 f;
  Interval c;

  // Returns plane (X, 1), for the position X = R arm + x + center.
  static Row of(const Vector4& plane, const Vector3& arm, const Floats<3>& center) {
    const Vector3 normal = head(plane);
    return {outer(normal, arm), normal, plane[3] + dot(normal, center)};
  }

  Row operator+(const Row& other) const { return {M + other.M, f + other.f, c + other.c}; }
  Row operator-(const Row& other) const { return {M - other.M, f - other.f, c - other.c}; }
  Row operator*(double weight) const { return {M * weight, f * weight, c * weight}; }

  // Returns S with q^T S q = |q|^2 (<M, R> + c), where R is the rotation of the quaternion q.
  Matrix4 quadratic_form() const {
    const Matrix3 A = M + transposed(M) + diagonal(c - trace(M));
    const Vector3 w = axial(M);
    return {{{A[0][0], A[0][1], A[0][2], w[0]},
             {A[1][0], A[1][1], A[1][2], w[1]},
             {A[2][0], A[2][1], A[2][2], w[2]},
             {w[0], w[1], w[2], c + trace(M)}}};
  }
};

// Returns weights for (u, v, z) whose sum is not negative in a cone: |(a, b)| z - a u - b v.
inline Floats<3> tangent_weights(const Floats<2>& dual) {
  const auto [a, b] = dual;
  return {-a, -b, std::sqrt(a * a + b * b)};
}

// Returns |q|^2 (1 + 2 cos(radius) - <C, R>), which is positive only outside the ball about C.
inline Row outside(const Ball& ball) {
  const Vector4 q = exactly(ball.center);
  const Interval half_sine = sine(Interval(ball.radius) * 0.5);
  return {scaled_rotation(q) * -1.0, {}, (3 - half_sine * half_sine * 4.0) * dot(q, q)};
}

// Returns |n| max_range - n t, which is not negative for a translation t within the range.
inline Row within_range(const Floats<3>& normal, const Cones& cones, const Floats<3>& center) {
  const Measurements& given = cones.measurements;
  require(given.max_range.has_value(), "a proof uses the range, which has no limit");
  const Vector3 n = exactly(normal);
  const double limit = *given.max_range + given.scale_error * norm(cones.anchor);
  return Row::of({-n[0], -n[1], -n[2], norm(n) * limit - dot(n, given.origin)}, cones.anchor * -1.0, center);
}

inline Row turned_cut(const Row& excess, const Floats<12>& choices, const Camera& camera,
                      const Floats<3>& center, const Prior& prior) {
  const auto [cx, cy, cz, cw, qx, qy, qz, qw, a, b, multiplier, limit] = choices;
  const Matrix3 C = rotation({cx, cy, cz, cw}), Q0 = rotation({qx, qy, qz, qw});
  const Matrix3 N0 =
      product(excess.M, transposed(C)) + outer(excess.f, exactly(prior.position) - camera.center);
  const Interval a_plus_b = Interval(a) + b;
  const Interval at_Q0 = dot(N0[0], Q0[0]) + dot(N0[1], Q0[1]) + dot(N0[2], Q0[2]);
  Matrix4 margin = Row{N0 + Q0 * a_plus_b, {}, limit - at_Q0 - a_plus_b * 3.0}.quadratic_form();
  const Interval widest = Interval(camera.rotation_error) * camera.rotation_error * 0.25;
  for (int i = 0; i < 4; ++i) margin[i][i] = margin[i][i] + ((i < 3 ? 1 : 0) - widest) * multiplier;
  require(a > 0 && b > 0 && multiplier >= 0 && is_positive_definite(margin),
          "a cut does not allow for its camera's error");

  const double force = norm(excess.f), drift = prior.reach * force,
               bending = norm(excess.M) * norm(excess.M) / a / 2;
  const Row allowance{
      C * -bending, {}, camera.position_error * force + limit + drift * drift / b / 4 + 3 * bending};
  const Vector3 f = dot(Q0, excess.f);
  return allowance -
         Row{product(transposed(Q0), excess.M), f, excess.c + dot(excess.f - f, camera.center - center)};
}

// Returns a cut: a row that is not negative, and allows only once for the error of one view's camera.
//
// Take tangent planes of that view's stated cones, with outward normals n at arms y from the camera,
// and let S be the sum of their excesses. If the camera is off by p metres and r radians about an axis k,
//
//     S <= p |f| + r |m| + r^2 |<N, k k^T - I>| / 2,    for f = sum n, N = sum n y^T and m = axial(N).
//
// The last product is at most sqrt(2/3) |shear of N| + 2 |trace N| / 3. Over the prior, m and N are
// within `drift` of their values m0 and N0 at its centre. So for any size > 0,
//
//     |m| <= size / 2 + |m|^2 / (2 size) <= size / 2 + (drift^2 - |m0|^2) / (2 size) + m0 m / size,
//
// which is affine in the pose.
inline Row cut(const Places& places, const Duals& duals, const Floats<12>* choices, Cones& cones,
               const Floats<3>& center, const Prior& prior) {
  const Index view = cones[places[0]].view;
  Row excess{};
  for (std::size_t i = 0; i < TERMS; ++i) {
    const Cone& cone = cones[places[i]];
    require(cone.view == view, "a cut mixes two views");
    if (duals[i] != Floats<2>{})
      excess = excess - Row::of(dot(cone.stated, tangent_weights(duals[i])), cone.arm, center);
  }
  const Camera& camera = cones.cameras[view];
  if (choices) return turned_cut(excess, *choices, camera, center, prior);
  const double metres = camera.position_error, radians = camera.rotation_error, root_two = std::sqrt(2.0);
  const Vector4 q = exactly(prior.rotation.center);
  const double swing = std::min(prior.rotation.radius, 2.0) + (dot(q, q) - 1).magnitude();
  const double drift = root_two * swing * norm(excess.M) + prior.reach * norm(excess.f);

  const Matrix3 N = product(excess.M, transposed(scaled_rotation(q))) +
                    outer(excess.f, exactly(prior.position) - camera.center);
  const Vector3 moment = axial(N);
  const Matrix3 shear = (N + transposed(N)) * 0.5 - diagonal(trace(N) / 3);
  const double bending = std::sqrt(2.0 / 3) * norm(shear) + trace(N).magnitude() * 2 / 3 + root_two * drift;
  const double size = norm(Vector3{norm(moment), drift, 1e-100});
  const Interval allowance = metres * norm(excess.f) + radians * radians * bending / 2 +
                             (size + (Interval(drift) * drift - dot(moment, moment)) / size) * radians * 0.5;

  // The term r m0 m / size is the sum S again, with each normal n replaced by n x turn.
  const Matrix3 twist = cross_matrix(moment * (-radians / Interval(size)));
  const Vector3 twisted = dot(transposed(twist), excess.f);
  return Row{product(twist, excess.M), twisted, allowance - dot(twisted, camera.center - center)} - excess;
}

}  // namespace sme::check
