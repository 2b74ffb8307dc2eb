// The Python binding. It checks every index, copies the problem, and solves without the GIL.
#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <tuple>

#include "pose_search.hpp"
#include "solver.hpp"

namespace py = pybind11;
using namespace sme;

namespace {

// pattern, columns, coefficients (terms x entries * count), entries, log det
using FamilyFields = std::tuple<IndexMatrix, IndexMatrix, Matrix, Index, bool>;

void require(bool condition, const char* message) {
  if (!condition) throw py::value_error(message);
}

Family checked_family(FamilyFields&& fields, Index unknowns) {
  auto& [pattern, columns, coefficients, entries, log_det] = fields;
  require(pattern.size() && columns.size() && coefficients.size(), "a family of blocks is empty");
  require(pattern.rows() == pattern.cols() && pattern == pattern.transpose(),
          "a pattern is not symmetric");
  require(entries > 0 && coefficients.cols() % entries == 0 && coefficients.rows() == columns.cols(),
          "a family's coefficients do not match its columns");
  require(pattern.maxCoeff() < entries * columns.rows(), "a pattern names a row that does not exist");
  require(columns.minCoeff() >= 0 && columns.maxCoeff() < unknowns,
          "a family names an unknown that does not exist");
  const Index count = coefficients.cols() / entries;
  return {std::move(pattern), std::move(columns), std::move(coefficients), count, entries, log_det};
}

auto solve_arrays(Vector objective, std::vector<FamilyFields> families, Matrix equalities, Vector right_side,
           double gap, double seconds, int iterations) {
  const Index unknowns = objective.size();
  require(unknowns > 0 && equalities.cols() == unknowns && equalities.rows() == right_side.size(),
          "the equalities do not match the objective");
  Problem problem{std::move(objective), {}, std::move(equalities), std::move(right_side)};
  for (auto& fields : families) problem.families.push_back(checked_family(std::move(fields), unknowns));

  py::gil_scoped_release unlocked;
  Solution s = solve(problem, {gap, seconds, iterations});
  return std::make_tuple(static_cast<int>(s.outcome), std::move(s.unknowns), std::move(s.multipliers),
                         std::move(s.equality_multipliers), s.iterations);
}

// pybind11's own conversion to a fixed size copies an unset matrix, and GCC warns of that.
template <class Fixed>
Fixed checked_size(const Matrix& values) {
  require(values.rows() == Fixed::RowsAtCompileTime && values.cols() == Fixed::ColsAtCompileTime,
          "an array has the wrong size");
  return values;
}

pose::Residuals checked_residuals(const Matrix& rows, Index components) {
  require(rows.rows() == 13 && components > 0 && rows.cols() % (components + 1) == 0,
          "the rows are not those of residuals");
  return {rows, components};
}

auto fit_pose(const Matrix& rows, Index components, const Matrix& start, int steps) {
  pose::Residuals residuals = checked_residuals(rows, components);
  pose::Point x = checked_size<pose::Point>(start);
  const pose::Curvature curvature = pose::fit(residuals, x, steps);
  return std::make_pair(x, curvature);
}

// One search for each column of `objectives` and of `starts`. Those not begun in time give NaN.
auto climb_poses(const Matrix& rows, Index components, const Matrix& objectives, const Matrix& starts,
                 const Matrix& one, const Matrix& information, int steps, int extra_steps,
                 double least_room, double seconds) {
  pose::Residuals residuals = checked_residuals(rows, components);
  require(residuals.count > 0 && objectives.rows() == 13 && starts.rows() == 6 &&
              starts.cols() == objectives.cols(),
          "each search needs constraints, an objective and a start");
  const pose::Climb task{checked_size<pose::Polynomial>(one), checked_size<pose::Curvature>(information),
                         steps, extra_steps, least_room};
  py::gil_scoped_release unlocked;
  const Stopwatch stopwatch;
  Matrix ends = Matrix::Constant(6, starts.cols(), std::nan(""));
  Matrix multipliers = Matrix::Zero(residuals.count, starts.cols());
  Eigen::ArrayXd found;
  for (Index i = 0; i < starts.cols() && stopwatch.seconds() < seconds; ++i) {
    ends.col(i) = pose::climb(residuals, task, objectives.col(i), starts.col(i), found);
    multipliers.col(i) = found;
  }
  return std::make_pair(ends, multipliers);
}

// This chooses the build to load, so it is false if there is no AVX2 build.
bool processor_has_avx2() {
#ifdef SME_WITH_AVX2
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

}  // namespace

PYBIND11_MODULE(NATIVE_MODULE, module) {
  module.doc() = "An interior-point kernel for SDPs with few unknowns and many small blocks, "
                 "and the local search among poses.";
#if PYBIND11_VERSION_HEX < 0x020C0000
  // The two together would crash at the first call.
  if (py::module_::import("numpy").attr("__version__").cast<std::string>()[0] != '1')
    throw py::import_error("sme_ros was built with a pybind11 older than 2.12, which needs NumPy 1");
#endif
  module.def("fit_pose", &fit_pose);
  module.def("climb_poses", &climb_poses);
  module.def("solve", &solve_arrays);
  module.def("processor_has_avx2", &processor_has_avx2);
}
