// The Python binding. It checks every index, copies the problem, and solves without the GIL.
#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <tuple>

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

bool processor_has_avx2() {
#if defined(__x86_64__) && !defined(__APPLE__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

}  // namespace

PYBIND11_MODULE(KERNEL_MODULE, module) {
  module.doc() = "An interior-point kernel for SDPs with few unknowns and many small blocks.";
  module.def("solve", &solve_arrays);
  module.def("processor_has_avx2", &processor_has_avx2);
}
