// The live check of a proof by cells, in interval arithmetic. It includes nothing of the search.
//
// These structures mirror the dataclasses of sme_ros/verify/pose, which describe their fields.
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <stdexcept>
#include <vector>

namespace sme::check {

using std::size_t;
using Index = std::ptrdiff_t;
template <size_t N>
using Floats = std::array<double, N>;
template <size_t Rows, size_t Columns>
using Table = std::array<Floats<Columns>, Rows>;

constexpr double PI = 3.141592653589793;
constexpr size_t TERMS = 7;  // in each proof, and in each cut

struct Refusal : std::runtime_error {
  using std::runtime_error::runtime_error;
};

struct View {
  Table<3, 4> projection;
  std::vector<Floats<3>> model_points;
  std::vector<Floats<2>> pixels;
  std::vector<Index> with_region, with_depth;  // The keypoint of each region's map, and of each depth.
  std::vector<Table<3, 3>> region_maps;
  std::vector<double> reaches, depths, depth_errors;
  Floats<7> camera_pose{0, 0, 0, 1, 0, 0, 0};
  double position_error = 0, rotation_error = 0;
};

// These are the user's numbers, which were checked when they were read. Nothing else is trusted.
struct Measurements {
  std::vector<View> views;
  std::optional<double> max_range;
  bool owned_by_views = false;  // Whether the outliers are whole views, and not keypoints.
  Floats<3> origin{};           // All positions are measured from this point of the common frame.
  double scale_error = 0;
};

struct Ball {
  Floats<4> center{0, 0, 0, 1};
  double radius = PI;  // This radius stands for every rotation.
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

struct Stage {
  Table<4, 4> chart;
  Floats<3> center, half_widths;
  std::vector<Index> root_faces, root_modes, outliers, cones, goals;
  std::vector<Table<2, 3>> root_boxes;
  std::vector<Floats<3>> points, range_normals;
  std::vector<PoseRegion> regions;
  std::vector<std::array<Index, TERMS>> cut_cones, terms;
  std::vector<Table<TERMS, 2>> cut_duals, duals;
  std::vector<Floats<12>> cut_parameters;
  std::vector<Index> split_nodes, split_axes, closed_nodes, closing_proofs;
  std::vector<double> split_positions;
  std::optional<double> reach;  // The search's choice for the prior that this stage leaves, if any.
};

// Throws a Refusal unless each stage's roots, outliers and regions hold for every pose that fits the
// measurements of all but `budget` owners, and the last stage bounds `points` or leaves no pose.
void check_proof(const Floats<3>& anchor, const std::vector<Stage>& stages, const Measurements& given,
                 Index budget, const std::vector<Floats<3>>& points, const std::optional<Prior>& prior);

// Returns whether the target is flat, and no rotation in the ball has its mirror image there too.
// Up to `budget` owners are wrong, and those in `wrong` are known to be.
bool rules_out_flip(const Measurements& given, Ball ball, const std::vector<Index>& wrong, Index budget);

}  // namespace sme::check
