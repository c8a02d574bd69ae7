// Along one state's stays, each step waits for the one before. So several states go together.
#include "lane_walk.h"

#include <type_traits>

namespace bayespred {
namespace {

constexpr int kRegisters = kLanes == 4 ? 16 : 32;

template <typename Work>
void with_dimensions(int dimensions, Work work) {
  if (dimensions == 1) work(std::integral_constant<int, 1>());
  if (dimensions == 2) work(std::integral_constant<int, 2>());
  if (dimensions == 3) work(std::integral_constant<int, 3>());
  if (dimensions == 4) work(std::integral_constant<int, 4>());
}

}  // namespace

template <int kDimensions, int kTogether>
void LaneWalk::advance(int first) {
  const Vec* from[kTogether][kDimensions];
  Vec move[kTogether][kDimensions], stay[kTogether], chance[kTogether], *here[kTogether];
  for (int j = 0; j < kTogether; ++j) {
    here[j] = chances(first + j), stay[j] = stay_[first + j], chance[j] = Vec{};
    for (int i = 0; i < kDimensions; ++i) {
      const int before = p_->before(*box_, i)[first + j];
      from[j][i] = chances(before), move[j][i] = move_[Index(i) * size_ + std::max(before, 0)];
    }
  }
  for (int e = 0, stays = stays_; e < stays; ++e) {
#pragma GCC unroll 4
    for (int j = 0; j < kTogether; ++j) {
      Vec entering = move[j][0] * from[j][0][e];
      for (int i = 1; i < kDimensions; ++i) entering += move[j][i] * from[j][i][e];
      here[j][e] = chance[j] = fused(stay[j], chance[j], entering);
    }
  }
}

void LaneWalk::run(const Problem& p, const Box& box, const LaneRates& rates, int stays, bool kept) {
  is_line_ = p.dimensions == 1 && line_.run(p, box, rates, stays, kept);
  if (is_line_) return;
  p_ = &p, box_ = &box, size_ = rates.size, stays_ = stays;
  const Vec fastest = rates.fastest, per_step = per_step_ = 1 / fastest;
  const int size = size_, terms = p.lost(box, size - 1) + stays;
  grow(move_, Index(p.dimensions) * size), grow(stay_, size), grow(terms_, terms);
  grow(table_, Index(size + 1) * stays);
  for (Index k = 0; k < Index(p.dimensions) * size; ++k) move_[k] = rates.move[k] * per_step;
  for (int s = 0; s < size; ++s) stay_[s] = (fastest - rates.exit[s]) * per_step;
  Vec term = terms_[0] = exp(-fastest), chance = splat(1), *start = chances(0);
  for (int k = 1; k < terms; ++k) terms_[k] = term *= fastest * (1.0 / k);
  for (int e = 0; e < stays; ++e) table_[e] = Vec{}, start[e] = chance, chance *= stay_[0];

  with_dimensions(p.dimensions, [&](auto dimensions) {
    constexpr int kDimensions = decltype(dimensions)::value, kTogether = kDimensions < 3 ? 4 : 2;
    int s = 1;
    for (; s + kTogether <= size; s += kTogether) advance<kDimensions, kTogether>(s);
    for (; s + 2 <= size; s += 2) advance<kDimensions, 2>(s);
    if (s < size) advance<kDimensions, 1>(s);
  });
}

Vec LaneWalk::chance(const Row& outcome) const {
  if (is_line_) return line_.chance(outcome);
  const Vec* terms = &terms_[p_->lost(*box_, outcome.first)];
  Vec parts[4] = {};
  for (int s = outcome.first; s < outcome.first + outcome.size; ++s) {
    const Vec* chances = &table_[Index(s + 1) * stays_];
    int e = 0;
    for (; e + 4 <= stays_; e += 4) {
      for (int j = 0; j < 4; ++j) parts[j] += chances[e + j] * terms[e + j];
    }
    for (; e < stays_; ++e) parts[0] += chances[e] * terms[e];
  }
  return (parts[0] + parts[1]) + (parts[2] + parts[3]);
}

// Each state's chances are overwritten by their adjoints, as in `Walk::pull_back`.
template <int kDimensions, int kTogether>
void LaneWalk::pull_back(int last, int size, const Vec* seeds, const std::int32_t* after,
                         Vec* by_move) {
  const Vec *next[kTogether][kDimensions], *terms[kTogether];
  Vec move[kTogether][kDimensions], stay[kTogether], seed[kTogether], *here[kTogether];
  Vec by[kTogether][kDimensions] = {}, by_stay[kTogether] = {}, adjoint[kTogether] = {};
  for (int j = 0; j < kTogether; ++j) {
    const int s = last - j;
    here[j] = chances(s), terms[j] = &terms_[p_->lost(*box_, s)];
    stay[j] = stay_[s], seed[j] = seeds[s];
    for (int i = 0; i < kDimensions; ++i) {
      const int to = after[Index(i) * box_->size + s];
      next[j][i] = chances(to < size ? to : -1), move[j][i] = move_[Index(i) * size_ + s];
    }
  }
  for (int e = stays_ - 1; e >= 0; --e) {
#pragma GCC unroll 4
    for (int j = 0; j < kTogether; ++j) {
      const Vec chance = here[j][e];
      Vec leaving = seed[j] * terms[j][e];
      for (int i = 0; i < kDimensions; ++i) {
        const Vec onward = next[j][i][e];
        by[j][i] += chance * onward, leaving += move[j][i] * onward;
      }
      by_stay[j] += chance * adjoint[j];
      here[j][e] = adjoint[j] = fused(stay[j], adjoint[j], leaving);
    }
  }
  for (int j = 0; j < kTogether; ++j) {
    for (int i = 0; i < kDimensions; ++i) {
      by_move[Index(i) * size + last - j] = (by[j][i] - by_stay[j]) * per_step_;
    }
  }
}

void LaneWalk::retrace(int size, const Vec* seeds, const std::int32_t* after, Vec* by_move) {
  if (is_line_) return line_.retrace(size, seeds, by_move);
  with_dimensions(p_->dimensions, [&](auto dimensions) {
    constexpr int kDimensions = decltype(dimensions)::value;
    constexpr int kTogether = 2 * (2 * kDimensions + 4) < kRegisters ? 2 : 1;
    int s = size - 1;
    for (; s + 1 >= kTogether; s -= kTogether) {
      pull_back<kDimensions, kTogether>(s, size, seeds, after, by_move);
    }
    if (s == 0) pull_back<kDimensions, 1>(s, size, seeds, after, by_move);
  });
}

}  // namespace bayespred
