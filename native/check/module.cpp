// The Python binding of the check. It copies the dataclasses of sme_ros/verify/pose into the structures
// of check.hpp, refusing any array of the wrong type or shape, and then checks without the GIL.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <cstring>
#include <string>

#include "cones.hpp"

namespace py = pybind11;
using namespace sme::check;

namespace {

// The element type and the shape of a number, or of nested std::arrays of numbers.
template <class T>
struct Layout {
  using Element = T;
  static void extend(std::vector<py::ssize_t>&) {}
};

template <class T, std::size_t N>
struct Layout<std::array<T, N>> {
  using Element = typename Layout<T>::Element;
  static void extend(std::vector<py::ssize_t>& shape) {
    shape.push_back(N);
    Layout<T>::extend(shape);
  }
};

template <class Row>
void copy_rows(py::handle value, const char* name, std::vector<Row>& rows) {
  using Element = typename Layout<Row>::Element;
  if (!py::isinstance<py::array_t<Element>>(value))
    throw Refusal(std::string(name) + " is of the wrong type");
  const py::array_t<Element, py::array::c_style> array = py::reinterpret_borrow<py::object>(value);
  std::vector<py::ssize_t> shape{array.ndim() ? array.shape(0) : 0};
  Layout<Row>::extend(shape);
  const bool is_empty_list =
      array.ndim() == 1 && array.size() == 0;  // JSON writes any array with no rows so.
  if (!is_empty_list && !std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim()))
    throw Refusal(std::string(name) + " has the wrong shape");
  rows.resize(shape[0]);
  if (!rows.empty()) std::memcpy(rows.data(), array.data(), array.nbytes());
}

template <class Row, std::size_t N>
void copy_rows(py::handle value, const char* name, std::array<Row, N>& fixed) {
  std::vector<Row> rows;
  copy_rows(value, name, rows);
  if (rows.size() != N) throw Refusal(std::string(name) + " has the wrong shape");
  std::copy(rows.begin(), rows.end(), fixed.begin());
}

template <class Rows>
void read(py::handle holder, const char* field, Rows& rows) {
  copy_rows(holder.attr(field), field, rows);
}

double number(py::handle holder, const char* field) {
  const py::object value = holder.attr(field);
  if (!py::isinstance<py::float_>(value)) throw Refusal(std::string(field) + " is of the wrong type");
  return value.cast<double>();
}

template <class Row>
py::array array_of(const std::vector<Row>& rows) {
  using Element = typename Layout<Row>::Element;
  std::vector<py::ssize_t> shape{py::ssize_t(rows.size())};
  Layout<Row>::extend(shape);
  return py::array_t<Element>(shape, reinterpret_cast<const Element*>(rows.data()));
}

// Reads a Keypoints. The reaches are needed only for a camera with an error.
void read_image(py::handle image, View& view) {
  read(image, "projection", view.projection);
  read(image, "model_points", view.model_points);
  read(image, "pixels", view.pixels);
  const py::tuple regions = image.attr("region_maps");
  copy_rows(regions[0], "region_maps", view.with_region);
  copy_rows(regions[1], "region_maps", view.region_maps);
  if (view.position_error != 0 || view.rotation_error != 0) read(image, "reaches", view.reaches);
}

// Reads a Keypoints or a MultiViewInput.
Measurements measurements_of(py::handle given) {
  Measurements measurements;
  if (!given.attr("max_range").is_none()) measurements.max_range = number(given, "max_range");
  if (!py::hasattr(given, "views")) {
    read_image(given, measurements.views.emplace_back());
    return measurements;
  }
  measurements.owned_by_views = py::bool_(given.attr("max_bad_views"));
  for (const py::handle placed : given.attr("views")) {
    View& view = measurements.views.emplace_back();
    read(placed, "camera_pose", view.camera_pose);
    view.position_error = number(placed, "position_error");
    view.rotation_error = number(placed, "rotation_error");
    read(placed, "with_depth", view.with_depth);
    read(placed, "depths", view.depths);
    read(placed, "depth_errors", view.depth_errors);
    read_image(placed.attr("keypoints"), view);
  }
  return measurements;
}

Measurements measurements_of(py::handle given, py::handle origin, double scale_error) {
  Measurements measurements = measurements_of(given);
  copy_rows(origin, "origin", measurements.origin);
  measurements.scale_error = scale_error;
  return measurements;
}

Ball ball_of(py::handle given) {
  Ball ball;
  read(given, "center_xyzw", ball.center);
  ball.radius = number(given, "radius");
  return ball;
}

PoseRegion region_of(py::handle given) {
  PoseRegion region;
  if (!given.attr("rotation").is_none()) region.rotation = ball_of(given.attr("rotation"));
  for (const py::handle bound : given.attr("points")) {
    auto& point = region.points.emplace_back();
    if (bound.is_none()) continue;
    point.emplace();
    read(bound.attr("ellipsoid"), "center", point->center);
    read(bound.attr("ellipsoid"), "shape", point->shape);
    read(bound, "normals", point->normals);
    read(bound, "offsets", point->offsets);
    read(bound, "corners", point->corners);
  }
  return region;
}

Stage stage_of(py::handle given, bool is_last) {
  Stage stage;
  const py::object roots = given.attr("roots"), terms = given.attr("terms");
  const py::object multipliers = given.attr("multipliers"), forest = given.attr("forest");
  read(given, "chart", stage.chart);
  read(given, "center", stage.center);
  read(given, "half_widths", stage.half_widths);
  read(given, "outliers", stage.outliers);
  read(given, "points", stage.points);
  read(roots, "faces", stage.root_faces);
  read(roots, "boxes", stage.root_boxes);
  read(roots, "modes", stage.root_modes);
  read(terms, "cones", stage.cones);
  read(terms, "range_normals", stage.range_normals);
  read(terms, "cut_cones", stage.cut_cones);
  read(terms, "cut_duals", stage.cut_duals);
  if (!terms.attr("cut_parameters").is_none()) read(terms, "cut_parameters", stage.cut_parameters);
  read(multipliers, "goals", stage.goals);
  read(multipliers, "terms", stage.terms);
  read(multipliers, "duals", stage.duals);
  read(forest, "split_nodes", stage.split_nodes);
  read(forest, "split_axes", stage.split_axes);
  read(forest, "split_positions", stage.split_positions);
  read(forest, "closed_nodes", stage.closed_nodes);
  read(forest, "closing_proofs", stage.closing_proofs);
  for (const py::handle region : given.attr("regions")) stage.regions.push_back(region_of(region));
  if (!is_last && !given.attr("prior").is_none()) stage.reach = number(given.attr("prior"), "reach");
  return stage;
}

void check(py::handle proof, py::handle given, Index budget, py::handle given_points, py::handle given_prior,
           py::handle origin, double scale_error) {
  const Measurements measurements = measurements_of(given, origin, scale_error);
  Floats<3> anchor;
  read(proof, "anchor", anchor);
  std::vector<Stage> stages;
  const py::tuple given_stages = proof.attr("stages");
  for (const py::handle stage : given_stages)
    stages.push_back(stage_of(stage, stages.size() + 1 == given_stages.size()));
  std::vector<Floats<3>> points;
  copy_rows(given_points, "points", points);
  std::optional<Prior> prior;
  if (!given_prior.is_none()) {
    prior = {ball_of(given_prior.attr("rotation")), {}, number(given_prior, "reach")};
    read(given_prior, "position", prior->position);
  }
  py::gil_scoped_release unlocked;
  check_proof(anchor, stages, measurements, budget, points, prior);
}

bool flip(py::handle given, py::handle ball, const py::iterable& known_wrong, Index budget) {
  std::vector<Index> wrong;
  for (const py::handle owner : known_wrong) wrong.push_back(owner.cast<Index>());
  return rules_out_flip(measurements_of(given), ball_of(ball), wrong, budget);
}

double middles(Interval value) { return value.middle(); }

template <class T, size_t N>
auto middles(const std::array<T, N>& values) {
  std::array<decltype(middles(values[0])), N> result;
  for (size_t i = 0; i < N; ++i) result[i] = middles(values[i]);
  return result;
}

// Returns the check's own cones rounded to floats, as the input of a search.
py::tuple cones(py::handle given, py::handle given_anchor, py::handle origin, double scale_error) {
  const Measurements measurements = measurements_of(given, origin, scale_error);
  Floats<3> anchor;
  copy_rows(given_anchor, "anchor", anchor);
  std::vector<Floats<3>> all_points, points, centers;
  std::vector<Table<3, 4>> maps, stated_maps;
  std::vector<Index> keypoints, views;
  std::vector<double> metres, radians;
  // An overflow does no harm here, because the check would refuse it.
  (void)rounding_upward([&] {
    for (const View& view : measurements.views) {
      const Camera camera(view, measurements.origin);
      centers.push_back(middles(camera.center));
      metres.push_back(camera.position_error);
      radians.push_back(camera.rotation_error);
      all_points.insert(all_points.end(), view.model_points.begin(), view.model_points.end());
    }
    for (const Cone& cone : cones_of(measurements, anchor)) {
      maps.push_back(middles(cone.map));
      stated_maps.push_back(middles(cone.stated));
      points.push_back(all_points[cone.keypoint]);
      keypoints.push_back(cone.keypoint);
      views.push_back(cone.view);
    }
  });
  const py::tuple cameras =
      py::make_tuple(array_of(centers), array_of(metres), array_of(radians), array_of(stated_maps));
  return py::make_tuple(array_of(maps), array_of(points), array_of(keypoints), array_of(views), cameras);
}

}  // namespace

PYBIND11_MODULE(NATIVE_MODULE, module) {
  module.doc() = "The live check of a proof by cells, in interval arithmetic.";
  const py::object certificate_error = py::module_::import("sme_ros.status").attr("CertificateError");
  py::register_local_exception<Refusal>(module, "Refusal", certificate_error);
  module.def("check_proof", &check);
  module.def("rules_out_flip", &flip);
  module.def("rounded_cones", &cones);
}
