// Dense routines for matrices too small for a general library's dispatch to pay off.
#pragma once

#include <Eigen/Cholesky>
#include <cmath>

#include "problem.hpp"

namespace sme {

// Replaces a matrix by its lower Cholesky factor. False if it is not positive definite.
template <class Square>
bool factorize(Square& a) {
  const Index n = a.rows();
  for (Index j = 0; j < n; ++j) {
    double* __restrict column = &a(0, j);
    for (Index k = 0; k < j; ++k) {
      const double* __restrict earlier = &a(0, k);
      for (Index i = j; i < n; ++i) column[i] -= earlier[j] * earlier[i];
    }
    if (!(column[j] > 0)) return false;
    const double scale = 1 / std::sqrt(column[j]);
    for (Index i = 0; i < n; ++i) column[i] = i < j ? 0 : column[i] * scale;
  }
  return true;
}

// Writes the inverse of the transpose of a lower triangular matrix.
template <class Square>
void invert_transposed(const Square& lower, Square& upper) {
  const Index n = lower.rows();
  upper.setIdentity();
  for (Index j = 0; j < n; ++j) {
    double* __restrict column = &upper(0, j);
    for (Index k = 0; k < j; ++k) {
      const double* __restrict earlier = &upper(0, k);
      const double weight = lower(j, k);
      for (Index i = 0; i <= k; ++i) column[i] -= weight * earlier[i];
    }
    const double scale = 1 / lower(j, j);
    for (Index i = 0; i <= j; ++i) column[i] *= scale;
  }
}

// Matrices that `ColumnSum` reads or writes have whole vector registers to a column.
inline Index padded(Index rows) { return (rows + 3) & ~Index{3}; }

// A weighted sum of columns, of which `add_to` keeps a strip at a time in registers.
struct ColumnSum {
  const Matrix& source;
  const Index* columns;
  const double* weights;
  Index terms;

  // target[i] += sum_t weights[t] * source(i, columns[t]), from row `first` or just before it.
  void add_to(double* target, Index first = 0) const {
    if (terms) add_strips<40>(target, first & ~Index{3});
  }

 private:
  template <int Width>
  void add_strips(double* target, Index row) const {
    using Strip = Eigen::Matrix<double, Width, 1>;
    const Index rows = source.rows();
    for (; row + Width <= rows; row += Width) {
      const double* top = source.data() + row;
      Strip sum = Eigen::Map<Strip>(target + row);
      for (Index t = 0; t < terms; ++t)
        sum += weights[t] * Eigen::Map<const Strip>(top + rows * columns[t]);
      Eigen::Map<Strip>(target + row) = sum;
    }
    if constexpr (Width > 4)
      if (row < rows) add_strips<Width - 4>(target, row);
  }
};

// Writes the 4 x 4 tile of `source` at (row, column), transposed, into `target`.
inline void transpose_tile(const Matrix& source, Index row, Index column, Matrix& target,
                           Index target_row, Index target_column) {
  Eigen::Matrix4d tile = source.block<4, 4>(row, column);
  tile.transposeInPlace();
  target.block<4, 4>(target_row, target_column) = tile;
}

// Copies the lower triangle of a padded square matrix over its upper one.
inline void mirror_lower(Matrix& matrix) {
  for (Index j = 0; j < matrix.cols(); j += 4) {
    for (Index column = j + 1; column < j + 4; ++column)
      for (Index row = j; row < column; ++row) matrix(row, column) = matrix(column, row);
    for (Index i = j + 4; i < matrix.rows(); i += 4) transpose_tile(matrix, i, j, matrix, j, i);
  }
}

}  // namespace sme
