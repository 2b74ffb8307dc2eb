// The live check of a proof by cells, in interval arithmetic. It includes nothing of the search.
//
// These structures mirror the dataclasses of sme_ros/verify/pose, which describe their fields.
// Nothing in a proof is trusted. Each function leaves the floating-point environment as it found it.
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <stdexcept>
#include <vector>

namespace sme::check {

using Index = std::ptrdiff_t;
template <std::size_t N>
using Floats = std::array<double, N>;
template <std::size_t Rows, std::size_t Columns>
using Table = std::array<Floats<Columns>, Rows>;

struct Refusal : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline void require(bool condition, const char* failure) {
  if (!condition) throw Refusal(failure);
}

struct View {
  Table<3, 4> projection;
  std::vector<Floats<3>> model_points;
  std::vector<Floats<2>> pixels;
  std::vector<double> reaches;
  std::vector<Index> with_region, with_depth;  // The keypoint of each region's map, and of each depth.
  std::vector<Table<3, 3>> region_maps;
  std::vector<double> depths, depth_errors;
  Floats<7> camera_pose{0, 0, 0, 1, 0, 0, 0};
  double position_error = 0, rotation_error = 0;
};

// The user's numbers, whose form was checked when they were read.
struct Measurements {
  std::vector<View> views;
  std::optional<double> max_range;
  bool owned_by_views = false;  // Whether outliers are whole views, and not keypoints.
  Floats<3> origin{};           // All positions are measured from this point of the common frame.
  double scale_error = 0;
};

constexpr double PI = 0x1.921fb54442d18p+1;  // The double, which is a little under pi.

// A radius of PI stands for every rotation.
struct Ball {
  Floats<4> center{0, 0, 0, 1};
  double radius = PI;
};

// Every feasible pose has its rotation in the ball, and its anchor within `reach` of `position`.
struct Prior {
  Ball rotation;
  Floats<3> position;
  double reach;
};

struct PointRegion {
  Floats<3> center;
  Table<3, 3> shape;
  std::vector<Floats<3>> normals;
  std::vector<double> offsets;
  std::vector<std::array<Index, 3>> corners;
};

struct PoseRegion {
  std::optional<Ball> rotation;
  std::vector<std::optional<PointRegion>> points;
};

constexpr std::size_t TERMS = 7;  // in each proof, and in each cut
using Places = std::array<Index, TERMS>;
using Duals = Table<TERMS, 2>;

struct Stage {
  Table<4, 4> chart;
  Floats<3> center, half_widths;
  std::vector<Index> root_faces, root_modes, outliers;
  std::vector<Table<2, 3>> root_boxes;
  std::vector<Floats<3>> points, range_normals;
  std::vector<PoseRegion> regions;
  std::vector<Index> cones, goals;
  std::vector<Places> cut_cones, terms;
  std::vector<Duals> cut_duals, duals;
  std::vector<Floats<12>> cut_parameters;
  std::vector<Index> split_nodes, split_axes, closed_nodes, closing_proofs;
  std::vector<double> split_positions;
  std::optional<double> reach;  // The search's choice for the prior that this stage leaves, if any.
};

struct Proof {
  Floats<3> anchor;
  std::vector<Stage> stages;
};

// Throws a Refusal unless each stage's roots, outliers and regions hold for every pose that fits the
// measurements of all but `budget` owners, and the last stage bounds `points` or leaves no pose.
void check_proof(const Proof& proof, const Measurements& measurements, Index budget,
                 const std::vector<Floats<3>>& points, const std::optional<Prior>& prior);

// Returns whether the target is flat, and no rotation in the ball has its mirror image there too.
// Up to `budget` owners are wrong, and those in `wrong` are known to be.
bool rules_out_flip(const Measurements& measurements, const Ball& ball, const std::vector<Index>& wrong,
                    Index budget);

// The cones that the check uses, rounded to floats, as the input of a search.
struct RoundedCones {
  std::vector<Table<3, 4>> maps, stated_maps;
  std::vector<Floats<3>> points, camera_centers;
  std::vector<Index> keypoints, views;
  std::vector<double> position_errors, rotation_errors;
};
RoundedCones rounded_cones(const Measurements& measurements, const Floats<3>& anchor);

}  // namespace sme::check
