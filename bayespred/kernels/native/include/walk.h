// Uniformization on a box of any number of dimensions, and its adjoint.
//
// With L the fastest exit rate, exp(Q) is a Poisson(L) mixture of powers of I + Q / L. The walk is
// that discrete chain, indexed by the steps in which it stayed put: a state with m prey lost is
// reached after m + e steps, and the e that matter follow from the spread of the rates alone.
#pragma once

#include <vector>

#include "boxes.h"
#include "simd.h"

namespace bayespred {

class Walk {
 public:
  // Begin anew, to follow the outcomes in `rows`.
  void start(const Problem& problem, const Box& box, const Rates& rates,
             const std::vector<const Row*>& rows);
  // Go on as far as `stays`, at least.
  void extend(int stays);

  double speed() const { return speed_; }
  int stays() const { return stays_; }
  // The chance of being in an outcome after 0, 1 ... stays.
  const double* chances(int outcome) const { return chances_.data() + Index(outcome) * stride_; }

  // Make room for, and zero, the derivatives of a total with respect to `chances`.
  void clear_seeds() { seeds_.assign(rows_.size() * stride_, 0.0); }
  double* seeds(int outcome) { return seeds_.data() + Index(outcome) * stride_; }
  // From the seeds to the derivative with respect to each of `Rates::move`. This ends the walk.
  void retrace(std::vector<double>& slopes);

 private:
  struct Segment {
    int first, length;
    Index history;  // where its chances are kept, or -1 if they must be computed again
  };

  template <int kDimensions>
  void advance(const Segment& segment, const double* carry, double* table);
  template <int kDimensions>
  void pull_back(const Segment& segment, double* table, double* slopes);
  double* compute(int segment);

  const Problem* problem_ = nullptr;
  const Box* box_ = nullptr;
  int size_ = 0, dimensions_ = 0, stays_ = 0, stride_ = 0;
  double speed_ = 1;
  Index kept_ = 0;
  std::vector<const Row*> rows_;
  std::vector<const std::int32_t*> before_;
  std::vector<std::int32_t> after_, outcome_of_;
  std::vector<Segment> segments_;
  std::vector<double> move_, stay_, history_, spare_, carries_, chances_, seeds_, late_;
};

class PoissonTerms {
 public:
  // Poisson(k; mean) for k from `first`, in whole vectors. They last until the next call.
  const double* operator()(double mean, int first, int count);

 private:
  std::vector<double> terms_, log_factorials_{0.0};
  double lost_digits_ = 0;  // in summing the logarithms
};

}  // namespace bayespred
