// The Python binding of the search by cells. It checks its arguments, and searches without the GIL.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "record.hpp"

namespace py = pybind11;
using namespace pybind11::literals;
using namespace sme::cells;

namespace {

using Table = py::array_t<double, py::array::c_style | py::array::forcecast>;

const double* rows_of(const Table& table, py::ssize_t columns) {
  if (table.ndim() != 2 || table.shape(1) != columns) throw py::value_error("a table has the wrong shape");
  return table.data();
}

// Each row is a cone's 3 x 4 map, its point, its owner, and its index.
std::vector<Cone> cones_of(const Table& table, int owners) {
  const double* row = rows_of(table, 17);
  std::vector<Cone> cones;
  for (py::ssize_t i = 0; i < table.shape(0); ++i, row += 17) {
    if (!(row[15] >= 0 && row[15] < owners)) throw py::value_error("a cone's owner does not exist");
    cones.push_back({Matrix<3, 4>::from(row), Vector3::from(row + 12), int(row[15]), int(row[16])});
  }
  return cones;
}

template <class T>
py::array_t<T> array_of(const std::vector<T>& values, std::vector<py::ssize_t> row_shape = {}) {
  py::ssize_t rows = values.size();
  for (const py::ssize_t length : row_shape) rows /= length;
  row_shape.insert(row_shape.begin(), rows);
  return py::array_t<T>(row_shape, values.data());
}

template <int Rows, int Columns>
py::array_t<double> array_of(const Matrix<Rows, Columns>& matrix) {
  return Columns == 1 ? py::array_t<double>(Rows, matrix.begin())
                      : py::array_t<double>({Rows, Columns}, matrix.begin());
}

template <class Values>
py::array_t<std::ptrdiff_t> indices_of(const Values& values) {
  return array_of(Record::Indices(values.begin(), values.end()));
}

// (centre, shape, unit normals, offsets, corners), or None.
py::object point_fields(const std::optional<PointBound>& bound, const Vector3& center) {
  if (!bound) return py::none();
  Record::Floats normals, offsets;
  Record::Indices corners;
  for (const Claim& face : bound->faces) {
    const double scale = 1 / face.goal.f.norm();
    const Vector3 normal = scale * face.goal.f;
    normals.insert(normals.end(), normal.begin(), normal.end());
    offsets.push_back(scale * face.threshold + normal.dot(center));
  }
  for (const auto& corner : bound->corners) corners.insert(corners.end(), corner.begin(), corner.end());
  // The corners keep clear of the ellipsoid by more than the verifier's rounding. A needle has
  // too few digits for that, so it is first thickened to a millionth of its length.
  Matrix3 spread = bound->ellipsoid.root * bound->ellipsoid.root.transposed();
  spread += (1e-12 * spread.trace() + 1e-24 * center.squared_norm()) * Matrix3::identity();
  Matrix3 shape = inverse_of_definite(spread);
  shape = shape / (1 + 6e-5 + 4e-14 * spread.trace() * shape.trace() +
                   1e-12 * center.norm() * std::sqrt(shape.trace()));
  return py::make_tuple(array_of(bound->ellipsoid.center + center),
                        array_of((shape + shape.transposed()) / 2), array_of(normals, {3}), array_of(offsets),
                        array_of(corners, {3}));
}

py::dict fields_of(const Stage& stage, const Record& record) {
  Record::Floats boxes, feasible;
  Record::Indices faces, outliers;
  for (const Cell& root : stage.roots) {
    faces.push_back(root.face);
    for (const Vector3& end : {root.lower, root.upper}) boxes.insert(boxes.end(), end.begin(), end.end());
  }
  for (const auto& outlier : stage.outliers) outliers.push_back(outlier.first);
  for (const Pose& pose : stage.feasible) {
    const Vector3 x = pose.x + stage.center;
    feasible.insert(feasible.end(), pose.q.begin(), pose.q.end()),
        feasible.insert(feasible.end(), x.begin(), x.end());
  }
  py::list regions;
  for (const RegionBounds& region : stage.regions) {
    py::list points;
    for (const auto& point : region.points) points.append(point_fields(point, stage.center));
    const auto& ball = region.rotation;
    regions.append(py::make_tuple(
        ball ? py::object(py::make_tuple(array_of(ball->center), ball->radius)) : py::none(), points));
  }
  return py::dict(
      "chart"_a = array_of(stage.chart), "center"_a = array_of(stage.center),
      "half_widths"_a = array_of(stage.box.half_widths),
      "roots"_a = py::make_tuple(array_of(faces), array_of(boxes, {2, 3}), indices_of(stage.modes)),
      "forest"_a = py::make_tuple(array_of(record.split_nodes), array_of(record.split_axes),
                                  array_of(record.split_positions), array_of(record.leaf_nodes),
                                  array_of(record.leaf_proofs)),
      "proofs"_a = py::make_tuple(array_of(record.goals), array_of(record.terms, {UNKNOWNS}),
                                  array_of(record.duals, {UNKNOWNS, 2})),
      "rows"_a =
          py::make_tuple(array_of(record.cones), array_of(record.range_normals, {3}),
                         array_of(record.cut_cones, {UNKNOWNS}), array_of(record.cut_duals, {UNKNOWNS, 2})),
      "outliers"_a = array_of(outliers), "regions"_a = regions, "feasible"_a = array_of(feasible, {7}),
      "seconds_to_verify"_a = stage.seconds_to_verify, "least_volume"_a = stage.least_volume,
      "least_radius"_a = stage.least_radius);
}

// `views` has (cones, camera, position error, rotation error), and `prior` is one row of (rotation,
// position, swing, reach), or none. `points` begins with the model's origin.
py::dict search_stage(const Table& cones, int owners, int outliers, const Table& points,
                      const py::list& views, const Table& prior, double max_range, double point_tolerance,
                      double angle_tolerance, bool wants_modes, bool wants_only_emptiness, double seconds,
                      long ample_work, long most_work) {
  const double* point = rows_of(points, 3);
  if (points.shape(0) < 2 || outliers < 0 || owners < 0)
    throw py::value_error("a search needs an origin, a point and a budget");
  Task task{cones_of(cones, owners),
            {},
            {},
            Vector3::from(point),
            max_range,
            owners,
            outliers,
            {},
            point_tolerance,
            angle_tolerance,
            wants_modes,
            wants_only_emptiness,
            seconds,
            ample_work,
            most_work};
  for (py::ssize_t i = 1; i < points.shape(0); ++i) task.points.push_back(Vector3::from(point + 3 * i));
  if (const double* row = rows_of(prior, 14); prior.shape(0)) {
    task.prior = {Matrix3::from(row), Vector3::from(row + 9), row[12], row[13]};
    for (const py::handle item : views) {
      const auto [table, camera, metres, radians] =
          item.cast<std::tuple<Table, std::array<double, 3>, double, double>>();
      UncertainView& view = task.views.emplace_back();
      view.cones = Cones(cones_of(table, owners)), view.camera = Vector3::from(camera.data());
      view.position_error = metres, view.rotation_error = radians;
    }
  }
  std::optional<Stage> stage;
  std::optional<Record> record;
  {
    py::gil_scoped_release unlocked;
    stage = search(task);
    if (stage->has_proofs) record.emplace(*stage, task.cones, task.views);
  }
  py::dict found = record ? fields_of(*stage, *record) : py::dict();
  found["outcome"] = int(stage->outcome), found["work"] = stage->work,
  found["misfits"] = indices_of(stage->misfits);
  return found;
}

}  // namespace

PYBIND11_MODULE(NATIVE_MODULE, module) {
  module.doc() = "Branch and bound over cells of rotations. It proposes proofs, and sets no bound itself.";
  module.def("search_stage", &search_stage, "cones"_a, "owners"_a, "outliers"_a, "points"_a, "views"_a,
             "prior"_a, "max_range"_a, "point_tolerance"_a, "angle_tolerance"_a, "wants_modes"_a,
             "wants_only_emptiness"_a, "seconds"_a, "ample_work"_a, "most_work"_a);
}
