// How a symmetric block is laid out from its rows: S = sum_r row_r P_r, with P_r of zeros and ones.
#pragma once

#include <algorithm>

#include "dense.hpp"

namespace sme {

class Pattern {
 public:
  Pattern(const IndexMatrix& pattern, Index rows) : hessian_(padded(rows), padded(rows)) {
    for (Index j = 0; j < pattern.cols(); ++j)
      for (Index i = j; i < pattern.rows(); ++i)
        if (pattern(i, j) >= 0) places_.push_back({i, j, pattern(i, j), i == j ? 0.5 : 1.0});
    std::stable_sort(places_.begin(), places_.end(),
                     [](const Place& a, const Place& b) { return a.row < b.row; });
  }

  template <class Square>
  void add_block(const double* rows, Square& block) const {
    for (const Place& p : places_) block(p.j, p.i) = block(p.i, p.j) += rows[p.row];
  }

  // rows[r] += <P_r, block>
  template <class Square>
  void add_rows(const Square& block, double* rows) const {
    for (const Place& p : places_) rows[p.row] += p.weight * (block(p.i, p.j) + block(p.j, p.i));
  }

  // H(r, s) = trace(P_r X P_s Z), at a cost of about n^4 / 2 however many rows there are.
  template <class Square>
  const Matrix& hessian(const Square& x, const Square& z) {
    constexpr int size = Square::RowsAtCompileTime;
    constexpr int width = size == 1 ? 1 : size == 2 ? 4 : size == 4 || size == 8 ? 12 : 16;
    hessian_.setZero();
    for (size_t first = 0; first < places_.size(); first += width) add_strip<width>(x, z, first);
    mirror_lower(hessian_);
    return hessian_;
  }

 private:
  struct Place {
    Index i, j, row;
    double weight;  // a half on the diagonal, where (i, j) and (j, i) are one place
  };

  // Pairs `Width` consecutive places, as one vector, with every place of the same or earlier rows.
  template <int Width, class Square>
  void add_strip(const Square& x, const Square& z, size_t first) {
    using Strip = Eigen::Array<double, Width, 1>;
    using Strips = Eigen::Map<Eigen::Array<double, Width, Eigen::Dynamic>>;
    const Index n = x.rows(), used = std::min<Index>(Width, places_.size() - first);
    const Place* strip = &places_[first];
    if (!gathered_.size()) gathered_.setZero(Width * n, 4);
    Strips xi(&gathered_(0, 0), Width, n), xj(&gathered_(0, 1), Width, n);
    Strips zi(&gathered_(0, 2), Width, n), zj(&gathered_(0, 3), Width, n);
    for (Index s = 0; s < used; ++s)
      for (Index k = 0; k < n; ++k) {
        xi(s, k) = strip[s].weight * x(k, strip[s].i);
        xj(s, k) = strip[s].weight * x(k, strip[s].j);
        zi(s, k) = z(k, strip[s].i);
        zj(s, k) = z(k, strip[s].j);
      }
    for (auto p = places_.begin(); p != places_.end() && p->row <= strip[used - 1].row;) {
      const Index row = p->row;
      Strip sum = Strip::Zero();
      for (; p != places_.end() && p->row == row; ++p)
        sum += p->weight * (xi.col(p->i) * zj.col(p->j) + xj.col(p->i) * zi.col(p->j) +
                            xi.col(p->j) * zj.col(p->i) + xj.col(p->j) * zi.col(p->i));
      for (Index s = 0; s < used; ++s) hessian_(strip[s].row, row) += sum[s];
    }
  }

  std::vector<Place> places_;  // the lower triangle, ordered by row
  Matrix hessian_, gathered_;
};

}  // namespace sme
