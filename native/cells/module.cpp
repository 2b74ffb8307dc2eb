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

using Integers = py::array_t<std::ptrdiff_t, py::array::c_style | py::array::forcecast>;
using Mask = py::array_t<bool, py::array::c_style | py::array::forcecast>;

template <class Array>
auto checked(const Array& array, py::ssize_t size) {
  if (array.size() != size) throw py::value_error("an array has the wrong size");
  return array.data();
}

template <int Rows, int Columns = 1>
Matrix<Rows, Columns> matrix_of(const Table& table) {
  return Matrix<Rows, Columns>::from(checked(table, Rows * Columns));
}

// Each row is a quaternion and a position.
std::vector<Pose> poses_of(const Table& table) {
  std::vector<Pose> poses(table.size() / 7);
  const double* row = checked(table, 7 * poses.size());
  for (Pose& pose : poses) pose = {Vector4::from(row), Vector3::from(row + 4)}, row += 7;
  return poses;
}

// The usable cones of a ConeTable, with their points taken from the anchor.
struct Measurements {
  std::vector<Cone> cones, stated;
  std::vector<UncertainView> cameras;  // one for each view, with no cones yet; none if all are exact
  int owners = 0;

  Measurements(py::handle table, const Mask& usable, const Vector3& anchor) {
    const py::ssize_t count = usable.size();
    const Table maps(table.attr("maps")), points(table.attr("points"));
    const Integers owner(table.attr("owners")), view(table.attr("views"));
    const py::object errors = table.attr("cameras");
    const Table stated_maps = errors.is_none() ? maps : Table(errors.attr("stated_maps"));
    checked(maps, 12 * count), checked(stated_maps, 12 * count), checked(points, 3 * count);
    checked(owner, count), checked(view, count);
    if (!errors.is_none()) {
      const Table centers(errors.attr("centers")), metres(errors.attr("metres")),
          radians(errors.attr("radians"));
      cameras.resize(metres.size());
      checked(centers, 3 * metres.size()), checked(radians, metres.size());
      for (size_t i = 0; i < cameras.size(); ++i) {
        cameras[i].camera = Vector3::from(centers.data() + 3 * i);
        cameras[i].position_error = metres.data()[i], cameras[i].rotation_error = radians.data()[i];
      }
    }
    for (int i = 0; i < count; ++i) {
      Cone cone{Matrix<3, 4>::from(maps.data() + 12 * i), Vector3::from(points.data() + 3 * i) - anchor,
                int(owner.data()[i]), i, int(view.data()[i])};
      if (cone.owner < 0 || (!cameras.empty() && size_t(cone.view) >= cameras.size()))
        throw py::value_error("a cone's owner or view does not exist");
      owners = std::max(owners, cone.owner + 1);
      if (!usable.data()[i]) continue;
      // A camera's error can be too large to leave any cone.
      if (cone.map.row(2).abs().max() > 0) cones.push_back(cone);
      cone.map = Matrix<3, 4>::from(stated_maps.data() + 12 * i), stated.push_back(cone);
    }
  }

  std::vector<UncertainView> uncertain_views() const {
    std::vector<std::vector<Cone>> by_view(cameras.size());
    for (const Cone& cone : stated)
      if (!cameras.empty()) by_view[cone.view].push_back(cone);
    std::vector<UncertainView> views;
    for (size_t i = 0; i < cameras.size(); ++i)
      if (!by_view[i].empty() && (cameras[i].position_error > 0 || cameras[i].rotation_error > 0))
        views.emplace_back(cameras[i]).cones = Cones(std::move(by_view[i]));
    return views;
  }
};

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

// Rows of a quaternion and a position, which is that of `point` and is moved by `shift`.
py::array_t<double> array_of(const std::vector<Pose>& poses, const Vector3& point, const Vector3& shift) {
  Record::Floats rows;
  for (const Pose& pose : poses) {
    const Vector3 x = pose.position_of(point) + shift;
    rows.insert(rows.end(), pose.q.begin(), pose.q.end()), rows.insert(rows.end(), x.begin(), x.end());
  }
  return array_of(rows, {7});
}

py::tuple fields_of(const Witnesses& found, const Vector3& point = {}, const Vector3& shift = {}) {
  return py::make_tuple(array_of(found.poses, point, shift), found.least_volume, found.least_radius);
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
  Record::Floats boxes;
  Record::Indices faces, outliers;
  for (const Cell& root : stage.roots) {
    faces.push_back(root.face);
    for (const Vector3& end : {root.lower, root.upper}) boxes.insert(boxes.end(), end.begin(), end.end());
  }
  for (const auto& outlier : stage.outliers) outliers.push_back(outlier.first);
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
      "rows"_a = py::make_tuple(
          array_of(record.cones), array_of(record.range_normals, {3}), array_of(record.cut_cones, {UNKNOWNS}),
          array_of(record.cut_duals, {UNKNOWNS, 2}),
          record.cut_cones.empty() ? py::object(py::none()) : array_of(record.cut_parameters, {12})),
      "outliers"_a = array_of(outliers), "regions"_a = regions, "is_rough"_a = stage.is_rough,
      "seconds_to_verify"_a = stage.seconds_to_verify);
}

// `prior` is a Prior or None, and positions are measured from `origin`.
py::dict search_stage(py::handle table, const Mask& usable, const Table& given_anchor, const Table& origin,
                      int outliers, const Table& points, py::handle prior, double max_range, int aim,
                      double seconds, double point_tolerance, double angle_tolerance, long ample_work,
                      long most_work) {
  const Vector3 anchor = matrix_of<3>(given_anchor);
  const Measurements given(table, usable, anchor);
  if (points.size() < 3 || outliers < 0) throw py::value_error("a search needs a point and a budget");
  Task task;
  task.cones = given.cones, task.owners = given.owners, task.outliers = std::min(outliers, given.owners);
  task.origin = -anchor, task.eye = -matrix_of<3>(origin), task.max_range = max_range;
  task.point_tolerance = point_tolerance, task.angle_tolerance = angle_tolerance, task.aim = Task::Aim(aim);
  task.seconds = seconds, task.ample_work = ample_work, task.most_work = most_work;
  for (py::ssize_t i = 0; i + 2 < points.size(); i += 3)
    task.points.push_back(Vector3::from(points.data() + i) - anchor);
  if (!prior.is_none()) {
    const py::object ball = prior.attr("rotation");
    task.prior =
        Prior{matrix_of<4>(Table(ball.attr("center_xyzw"))).normalized(), ball.attr("radius").cast<double>(),
              matrix_of<3>(Table(prior.attr("position"))), prior.attr("reach").cast<double>()};
    task.views = given.uncertain_views();
  }
  std::optional<Stage> stage;
  std::optional<Record> record;
  {
    py::gil_scoped_release unlocked;
    stage = search(task);
    if (stage->has_proofs) record.emplace(*stage, task.cones, task.views);
  }
  py::dict found = record ? fields_of(*stage, *record) : py::dict();
  found["outcome"] = int(stage->outcome), found["work"] = stage->work;
  found["misfits"] = indices_of(stage->misfits);
  found["witnesses"] = fields_of(stage->feasible, task.origin, stage->center);
  return found;
}

// The table's positions, and so those of `starts` and of the result, are measured from near the object.
py::array_t<double> fit_best(py::handle table, const Mask& usable, const Table& given_anchor, int outliers,
                             const Table& given_starts) {
  const Vector3 anchor = matrix_of<3>(given_anchor);
  const Measurements given(table, usable, anchor);
  std::vector<Pose> starts = poses_of(given_starts);
  if (starts.empty()) throw py::value_error("a fit needs a pose to start from");
  for (Pose& start : starts) start.x = start.position_of(anchor);
  std::vector<double> slacks;
  for (const UncertainView& view : given.cameras)
    slacks.push_back(view.position_error + view.rotation_error * (view.camera - starts[0].x).norm());
  outliers = std::clamp(outliers, 0, given.owners);
  return array_of({best_fit(given.cones, given.stated, given.owners, outliers, slacks, starts)}, -anchor, {});
}

// `poses` and `eye`, the optical centre, are in the camera's frame. The ellipsoid is in the common frame.
py::tuple carry_witnesses(const Table& poses, const Table& camera_pose, const Table& eye,
                          double position_error, double rotation_error, double scale_error,
                          const Table& center, const Table& shape) {
  Pose camera = poses_of(camera_pose).at(0);
  camera.q = camera.q.normalized();
  std::vector<Pose> placed = poses_of(poses);
  for (Pose& pose : placed)
    pose = {product(camera.q.block<3>(), camera.q[3], pose.q), camera.position_of(pose.x)};
  const CameraErrors errors{camera.position_of(matrix_of<3>(eye)), position_error, rotation_error,
                            scale_error};
  const Ellipsoid outer{matrix_of<3>(center),
                        inverse_of_triangle(cholesky(matrix_of<3, 3>(shape))).transposed()};
  return fields_of(pushed_outward(placed, errors, outer));
}

}  // namespace

PYBIND11_MODULE(NATIVE_MODULE, module) {
  module.doc() = "Branch and bound over cells of rotations. It proposes proofs, and sets no bound itself.";
  module.def("search_stage", &search_stage, "table"_a, "usable"_a, "anchor"_a, "origin"_a, "outliers"_a,
             "points"_a, "prior"_a, "max_range"_a, "aim"_a, "seconds"_a, "point_tolerance"_a,
             "angle_tolerance"_a, "ample_work"_a, "most_work"_a);
  module.def("best_fit", &fit_best);
  module.def("carry_witnesses", &carry_witnesses);
}
