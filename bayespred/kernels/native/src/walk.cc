#include "walk.h"

namespace bayespred {
namespace {

constexpr Index kSegmentValues = 1 << 17, kKeptValues = 1 << 22;
constexpr int kShortestSegment = 64;

// y[e] = u[e] + a y[e -+ 1], a vector at a time. Written as (1 + aB)(1 + a^2 B^2)... u plus
// a^kLanes times the last vector, only that one product waits for the vector before.
template <bool kForward>
class Recurrence {
 public:
  explicit Recurrence(double a) : a1_(splat(a)), a2_(a1_ * a1_), a4_(a2_ * a2_) {
    across_ = kLanes == 8 ? a4_ * a4_ : kLanes == 4 ? a4_ : a2_;
  }

  Vec operator()(Vec u) {
    u = stage<1>(u, a1_, last1_);
    if constexpr (kLanes >= 4) u = stage<2>(u, a2_, last2_);
    if constexpr (kLanes >= 8) u = stage<4>(u, a4_, last4_);
    return last_ = u + across_ * last_;
  }

 private:
  template <int kLag>
  static Vec stage(Vec now, Vec factor, Vec& last) {
    const Vec lagged = kForward ? window<kLanes - kLag>(last, now) : window<kLag>(now, last);
    last = now;
    return now + factor * lagged;
  }

  Vec a1_, a2_, a4_, across_, last1_{}, last2_{}, last4_{}, last_{};
};

}  // namespace

void Walk::start(const Problem& p, const Box& box, const Rates& rates,
                 const std::vector<const Row*>& rows) {
  size_ = rates.size, dimensions_ = p.dimensions, stays_ = stride_ = 0, kept_ = 0;
  speed_ = std::max(rates.fastest, 1e-100);
  problem_ = &p, box_ = &box, rows_ = rows;
  segments_.clear();
  before_.resize(dimensions_);
  for (int i = 0; i < dimensions_; ++i) before_[i] = p.before(box, i);
  move_.resize(rates.move.size());
  stay_.resize(size_);
  const double per_step = 1 / speed_;
  for (std::size_t k = 0; k < move_.size(); ++k) move_[k] = rates.move[k] * per_step;
  for (int s = 0; s < size_; ++s) stay_[s] = (speed_ - rates.exit[s]) * per_step;
  carries_.assign(size_, 0.0);
}

// The table has a row for each state, after one of zeros to which missing neighbours point.
template <int kDimensions>
void Walk::advance(const Segment& segment, const double* carry, double* table) {
  const int length = segment.length, dimensions = kDimensions ? kDimensions : dimensions_;
  std::fill_n(table, length, 0.0);
  table += length;
  for (int s = 0; s < size_; ++s) {
    double* here = table + Index(s) * length;
    const double* from[kDimensions + 1];
    Vec move[kDimensions + 1];
    for (int i = 0; i < dimensions; ++i) {
      const int before = before_[i][s];
      const double chance = before < 0 ? 0 : move_[Index(i) * size_ + before];
      const double* source = table + Index(before) * length;
      if constexpr (kDimensions > 0) {
        from[i] = source, move[i] = splat(chance);
      } else {
        for (int e = 0; e < length; ++e) here[e] = (i ? here[e] : 0) + chance * source[e];
      }
    }
    Recurrence<true> next(stay_[s]);
    Vec entering{s == 0 && segment.first == 0 ? 1 : stay_[s] * carry[s]};
    for (int e = 0; e < length; e += kLanes) {
      if constexpr (kDimensions == 0) entering += load(here + e);
      for (int i = 0; i < kDimensions; ++i) entering += move[i] * load(from[i] + e);
      store(here + e, next(entering));
      entering = Vec{};
    }
  }
}

double* Walk::compute(int number) {
  const Segment& segment = segments_[number];
  if (segment.history < 0) grow(spare_, Index(size_ + 1) * segment.length);
  double* table = segment.history < 0 ? spare_.data() : history_.data() + segment.history;
  const double* carry = carries_.data() + Index(number) * size_;
  if (dimensions_ == 1) {
    advance<1>(segment, carry, table);
  } else if (dimensions_ == 2) {
    advance<2>(segment, carry, table);
  } else {
    advance<0>(segment, carry, table);
  }
  return table;
}

void Walk::extend(int stays) {
  if (stays <= stays_) return;
  stays = whole_vectors(std::max(stays, stays_ + stays_ / 3));
  if (stays > stride_) {
    const int stride = stays_ ? 2 * stays : stays;
    grow(chances_, Index(rows_.size()) * stride);
    for (Index r = Index(rows_.size()) - 1; r > 0 && stays_; --r) {
      std::memmove(&chances_[r * stride], &chances_[r * stride_], stays_ * sizeof(double));
    }
    stride_ = stride;
  }
  // Long segments need few checkpoints, and short ones stay in the cache.
  const int longest = whole_vectors(
      std::max({kShortestSegment, int(kSegmentValues / size_), int(std::sqrt(stays))}));
  while (stays_ < stays) {
    const int length = std::min(longest, stays - stays_);
    const Index values = Index(size_ + 1) * length;
    const bool keep = kept_ + values <= kKeptValues;
    segments_.push_back({stays_, length, keep ? kept_ : -1});
    if (keep) grow(history_, kept_ += values);
    const double* table = compute(int(segments_.size()) - 1) + length;
    carries_.resize(carries_.size() + size_);
    double* carry = &carries_[carries_.size() - size_];
    for (int s = 0; s < size_; ++s) carry[s] = table[Index(s + 1) * length - 1];
    for (std::size_t r = 0; r < rows_.size(); ++r) {
      const double* first = table + Index(rows_[r]->first) * length;
      for (int e = 0; e < length; e += kLanes) {
        Vec total = load(first + e);
        for (int s = 1; s < rows_[r]->size; ++s) total += load(first + Index(s) * length + e);
        store(&chances_[r * stride_ + stays_ + e], total);
      }
    }
    stays_ += length;
  }
}

// Each state's chances are overwritten by their adjoints, once nothing else needs them.
template <int kDimensions>
void Walk::pull_back(const Segment& segment, double* table, double* slopes) {
  const int length = segment.length, dimensions = kDimensions ? kDimensions : dimensions_;
  const double* zeros = table;
  table += length;
  std::vector<double> gathered(kDimensions ? 0 : length);
  for (int s = size_ - 1; s >= 0; --s) {
    double* here = table + Index(s) * length;
    const double* seed = outcome_of_[s] < 0 ? zeros : seeds(outcome_of_[s]) + segment.first;
    const double* onward[kDimensions + 1];
    Vec move[kDimensions + 1], by_move[kDimensions + 1], by_stay{};
    for (int i = 0; i < dimensions; ++i) {
      const Index k = Index(i) * size_ + s;
      const double* next = table + Index(after_[k]) * length;
      if constexpr (kDimensions > 0) {
        onward[i] = next, move[i] = splat(move_[k]), by_move[i] = Vec{};
      } else {
        Vec total{};
        for (int e = 0; e < length; e += kLanes) {
          total += load(here + e) * load(next + e);
          store(&gathered[e], load(seed + e) + move_[k] * load(next + e));
        }
        slopes[k] += sum(total), seed = gathered.data();
      }
    }
    Recurrence<false> earlier(stay_[s]);
    Vec later{late_[s]}, entering = window<1>(Vec{}, stay_[s] * later);
    for (int e = length - kLanes; e >= 0; e -= kLanes) {
      const Vec chance = load(here + e);
      entering += load(seed + e);
      for (int i = 0; i < kDimensions; ++i) {
        const Vec next = load(onward[i] + e);
        entering += move[i] * next;
        by_move[i] += chance * next;
      }
      const Vec adjoint = earlier(entering);
      by_stay += chance * window<1>(adjoint, later);
      store(here + e, later = adjoint);
      entering = Vec{};
    }
    late_[s] = later[0];
    for (int i = 0; i < dimensions; ++i) {
      slopes[Index(i) * size_ + s] += sum(kDimensions ? by_move[i] - by_stay : -by_stay);
    }
  }
}

void Walk::retrace(std::vector<double>& slopes) {
  problem_->successors(*box_, size_, -1, after_);
  outcome_of_.assign(size_, -1);
  for (std::size_t r = 0; r < rows_.size(); ++r) {
    std::fill_n(&outcome_of_[rows_[r]->first], rows_[r]->size, int(r));
  }
  late_.assign(size_, 0.0);
  slopes.assign(move_.size(), 0.0);
  for (int number = int(segments_.size()) - 1; number >= 0; --number) {
    const Segment& segment = segments_[number];
    double* table = segment.history < 0 ? compute(number) : history_.data() + segment.history;
    if (dimensions_ == 1) {
      pull_back<1>(segment, table, slopes.data());
    } else if (dimensions_ == 2) {
      pull_back<2>(segment, table, slopes.data());
    } else {
      pull_back<0>(segment, table, slopes.data());
    }
  }
  const double per_step = 1 / speed_;
  for (double& slope : slopes) slope *= per_step;
}

const double* PoissonTerms::operator()(double mean, int first, int count) {
  count = whole_vectors(count);
  for (int k = int(log_factorials_.size()); k < first + count; ++k) {
    const double last = log_factorials_.back(), step = std::log(k) - lost_digits_;
    log_factorials_.push_back(last + step);
    lost_digits_ = (log_factorials_.back() - last) - step;
  }
  grow(terms_, count);
  const double log_mean = std::log(mean), *log_factorial = log_factorials_.data() + first;
  Vec k = lane_numbers() + double(first);
  for (int j = 0; j < count; j += kLanes, k += double(kLanes)) {
    store(&terms_[j], exp(k * log_mean - mean - load(log_factorial + j)));
  }
  return terms_.data();
}

}  // namespace bayespred
