#include "lane_line.h"

namespace bayespred {

template <bool kKept>
void LaneLine::advance(int first, int stays) {
  Vec stay[kTogether], paths[kTogether] = {}, total[kTogether] = {};
  std::copy_n(&stay_[first], kTogether, stay);
  Vec *edge = edge_.data(), *table = kKept ? &table_[starts_[first / kTogether]] : nullptr;
  const Vec* terms = &terms_[first];
  for (int e = 0; e < stays; ++e) {
    Vec entering = edge[e];
#pragma GCC unroll 4
    for (int j = 0; j < kTogether; ++j) {
      entering = paths[j] = fused(stay[j], paths[j], entering);
      total[j] += entering * terms[e + j];
      if constexpr (kKept) table[e * kTogether + j] = entering;
    }
    edge[e] = entering;
  }
  std::copy_n(total, kTogether, &stayed_[first]);
}

bool LaneLine::run(const Problem& p, const Box& box, const LaneRates& rates, int stays, bool kept) {
  const int size = rates.size, groups = (size + kTogether - 1) / kTogether;
  const int padded = groups * kTogether;
  const Vec fastest = rates.fastest, per_step = per_step_ = 1 / fastest;
  grow(move_, padded), grow(stay_, padded), grow(moved_, padded), grow(stayed_, padded);
  Vec moved = splat(1);
  for (int s = 0; s < size; ++s) {
    stay_[s] = (fastest - rates.exit[s]) * per_step;
    moved_[s] = moved, moved *= move_[s] = rates.move[s] * per_step;
  }
  if (!all((Bits)(moved_[size - 1] > 1e-290))) return false;
  for (int s = size; s < padded; ++s) stay_[s] = Vec{};

  grow(terms_, padded + stays), grow(starts_, groups + 1);
  if (kept) grow(table_, Index(padded) * stays);
  Vec term = terms_[0] = exp(-fastest), slowest = fastest;
  for (int k = 1; k < padded + stays; ++k) terms_[k] = term *= fastest * (1.0 / k);
  edge_.assign(stays, Vec{}), edge_[0] = splat(1), starts_[0] = 0;
  for (int group = 0, first = 0; group < groups; ++group, first += kTogether) {
    // A walk that has got no further than this has met only the rates up to here.
    for (int s = first; s < std::min(size, first + kTogether); ++s) {
      slowest = smaller(slowest, rates.exit[s]);
    }
    const int needed = std::min(stays, int(stays_needed(p, box, largest(fastest - slowest))));
    starts_[group + 1] = starts_[group] + needed * kTogether;
  }
  // A loop of its own, so that no group waits for a square root to learn its length.
  for (int group = 0, first = 0; group < groups; ++group, first += kTogether) {
    const int needed = int(starts_[group + 1] - starts_[group]) / kTogether;
    kept ? advance<true>(first, needed) : advance<false>(first, needed);
  }
  return true;
}

Vec LaneLine::chance(const Row& outcome) const {
  Vec total{};
  for (int s = outcome.first; s < outcome.first + outcome.size; ++s)
    total += moved_[s] * stayed_[s];
  return total;
}

template <bool kSeeded>
void LaneLine::pull_back(int first, const Vec* seeds, Vec* by_stay) {
  const Index start = starts_[first / kTogether], end = starts_[first / kTogether + 1];
  Vec stay[kTogether], seed[kTogether], adjoint[kTogether] = {}, total[kTogether] = {};
  std::copy_n(&stay_[first], kTogether, stay), std::copy_n(seeds, kTogether, seed);
  const Vec *table = &table_[start], *terms = &terms_[first];
  Vec* edge = edge_.data();
  for (int e = int(end - start) / kTogether - 1; e >= 0; --e) {
    Vec onward = edge[e];
#pragma GCC unroll 4
    for (int j = kTogether - 1; j >= 0; --j) {
      total[j] += table[e * kTogether + j] * adjoint[j];
      if constexpr (kSeeded) onward = fused(seed[j], terms[e + j], onward);
      onward = adjoint[j] = fused(stay[j], adjoint[j], onward);
    }
    edge[e] = onward;
  }
  std::copy_n(total, kTogether, by_stay);
}

void LaneLine::retrace(int size, const Vec* seeds, Vec* by_move) {
  std::fill(edge_.begin(), edge_.end(), Vec{});
  Vec beyond{};  // the part of the total whose paths make this state's move
  for (int first = (size - 1) / kTogether * kTogether; first >= 0; first -= kTogether) {
    const int count = std::min(kTogether, size - first);
    Vec seed[kTogether] = {}, by_stay[kTogether];
    Bits unseeded = ~Bits{};
    for (int j = 0; j < count; ++j) {
      seed[j] = seeds[first + j] * moved_[first + j], unseeded &= (Bits)(seed[j] == 0);
    }
    all(unseeded) ? pull_back<false>(first, seed, by_stay) : pull_back<true>(first, seed, by_stay);
    for (int j = count - 1, s = first + j; j >= 0; --j, --s) {
      by_move[s] = (beyond / larger(move_[s], splat(1e-300)) - by_stay[j]) * per_step_;
      beyond += seed[j] * stayed_[s];
    }
  }
}

}  // namespace bayespred
