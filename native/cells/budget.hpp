// Limits on a search's time, work and memory.
#pragma once

#include <chrono>

namespace sme::cells {

// Work is counted in steps of some 20 ns, so that a search with no deadline is repeatable.
class Budget {
 public:
  long work = 0;
  long to_verify = 15000;   // the verifier's work so far, in the same steps
  long leaves = 0;          // of the finished trees and the present one
  long kept_in_memory = 0;  // proofs and cuts

  Budget(double seconds, long most_work) : seconds_(seconds), most_work_(most_work) {}

  bool is_spent() {
    if (work >= next_look_) next_look_ = work + 2000, is_late_ |= elapsed() + seconds_to_verify() > seconds_;
    return is_late_ || work > most_work_ || leaves > MOST_LEAVES || kept_in_memory > MOST_KEPT;
  }
  bool is_late() const { return is_late_; }

  // At the pace that this machine has shown.
  double seconds_to_verify() const { return elapsed() * double(to_verify) / double(work + 20000); }

 private:
  static constexpr long MOST_LEAVES = 30000, MOST_KEPT = 50000;  // about 30 MB, here and in the verifier

  double elapsed() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  double seconds_;
  long most_work_, next_look_ = 0;
  bool is_late_ = false;
};

}  // namespace sme::cells
