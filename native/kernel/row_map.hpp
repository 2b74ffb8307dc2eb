// The linear maps B_k from the unknowns to the distinct values, or rows, of a family's blocks.
#pragma once

#include <numeric>

#include "dense.hpp"

namespace sme {

class RowMap {
 public:
  RowMap(const Family& family, Index unknowns)
      : family_(family), shifts_(family.columns.rows()), terms_(family.columns.cols()) {
    if (is_dense()) {
      coefficients_.setZero(padded(terms_), family.coefficients.cols());
      coefficients_.topRows(terms_) = family.coefficients;
      return;
    }
    // Every block has the same sparsity; list its nonzeros by unknown.
    starts_.assign(unknowns + 1, 0);
    for (Index unknown : family.columns.reshaped()) starts_[unknown + 1] += family.entries;
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    nonzero_rows_.resize(starts_.back());
    nonzero_coefficients_.resize(starts_.back());
    std::vector<Index> next = starts_;
    for (Index entry = 0; entry < family.entries; ++entry)
      for (Index shift = 0; shift < shifts_; ++shift)
        for (Index term = 0; term < terms_; ++term) {
          const Index place = next[family.columns(shift, term)]++;
          nonzero_rows_[place] = shift + shifts_ * entry;
          nonzero_coefficients_[place] = term + terms_ * entry;
        }
  }

  Index rows() const { return shifts_ * family_.entries; }

  // Column k of `values` becomes B_k y.
  void apply(const Vector& y, Matrix& values) {
    gathered_ = family_.columns.unaryExpr([&](Index unknown) { return y[unknown]; });
    Eigen::Map<Matrix> product(values.data(), shifts_, family_.coefficients.cols());
    product.noalias() = gathered_ * family_.coefficients;
  }

  // Adds sum_k B_k' values(:, k).
  void add_adjoint(const Matrix& values, Vector& sum) {
    Eigen::Map<const Matrix> stacked(values.data(), shifts_, family_.coefficients.cols());
    gathered_.noalias() = stacked * family_.coefficients.transpose();
    for (Index i = 0; i < gathered_.size(); ++i) sum[family_.columns(i)] += gathered_(i);
  }

  // Adds sum_k B_k' H_k B_k to the lower triangle of `schur`, where H_k = hessian(k).
  // Both have padded columns.
  template <class Hessian>
  void add_congruence(Hessian&& hessian, Matrix& schur) {
    if (is_dense()) return add_dense(hessian, schur);
    for (Index k = 0; k < family_.count; ++k) add_sparse(k, hessian(k), schur);
  }

 private:
  bool is_dense() const { return shifts_ == 1; }

  // Many small blocks over the same unknowns: stack them, and finish with one large product.
  template <class Hessian>
  void add_dense(Hessian&& hessian, Matrix& schur) {
    const Index entries = family_.entries;
    std::vector<Index> own(entries);
    half_.setZero(coefficients_.rows(), coefficients_.cols());
    for (Index k = 0; k < family_.count; ++k) {
      const Matrix& h = hessian(k);
      std::iota(own.begin(), own.end(), entries * k);
      for (Index e = 0; e < entries; ++e)
        ColumnSum{coefficients_, own.data(), &h(0, e), entries}.add_to(&half_(0, own[e]));
    }
    transposed_.resize(half_.rows(), half_.rows());
    transposed_.triangularView<Eigen::Lower>() = half_ * coefficients_.transpose();
    for (Index j = 0; j < terms_; ++j)
      for (Index i = j; i < terms_; ++i) {
        const auto [column, row] = std::minmax(family_.columns(i), family_.columns(j));
        schur(row, column) += (row == column && i != j ? 2 : 1) * transposed_(i, j);
      }
  }

  void add_sparse(Index k, const Matrix& h, Matrix& schur) {
    const double* coefficients = &family_.coefficients(0, family_.entries * k);
    weights_.resize(nonzero_coefficients_.size());
    for (size_t i = 0; i < weights_.size(); ++i) weights_[i] = coefficients[nonzero_coefficients_[i]];
    const auto times_column = [&](const Matrix& left, Index j) {
      return ColumnSum{left, nonzero_rows_.data() + starts_[j], weights_.data() + starts_[j],
                       starts_[j + 1] - starts_[j]};
    };
    const Index unknowns = schur.cols();
    // (H B)', four rows at a time, so that H B itself never leaves the cache.
    transposed_.resize(schur.rows(), h.rows());
    for (Index first = 0; first < unknowns; first += 4) {
      half_.setZero(h.rows(), 4);
      for (Index j = first; j < std::min(first + 4, unknowns); ++j)
        times_column(h, j).add_to(&half_(0, j - first));
      for (Index i = 0; i < h.rows(); i += 4) transpose_tile(half_, i, 0, transposed_, first, i);
    }
    for (Index j = 0; j < unknowns; ++j) times_column(transposed_, j).add_to(&schur(0, j), j);
  }

  const Family& family_;
  Index shifts_, terms_;
  std::vector<Index> starts_, nonzero_rows_, nonzero_coefficients_;
  std::vector<double> weights_;
  Matrix coefficients_, gathered_, half_, transposed_;
};

}  // namespace sme
