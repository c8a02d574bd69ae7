#include "rescaled.h"

namespace bayespred {

bool Rescaled::visit(int side, int block, bool& goes_on) {
  int most = -1;
  double least = 1;
  for (int r = 0; r < int(rows_.size()); ++r) {
    if (!tallies_[r].open[side]) continue;
    most = std::max(most, lost(r)), least = std::min(least, tallies_[r].total);
  }
  if (most < 0) return true;
  goes_on = true;

  const double step = accuracy_.step;
  const Vec distance = step * (lane_numbers() + double(block * kLanes + side));
  Vec z = side ? -distance : distance, weight = step * exp(-kLogRootTwoPi - z * z / 2);
  const Vec beyond = weight / (step * accuracy_.negligible * larger(distance, splat(0.8)));
  // The outermost lanes have the longest walks, and may be past anything that could matter.
  int last = 0;
  while (last + 1 < kLanes && beyond[last] > least) ++last;
  for (int lane = last + 1; lane < kLanes; ++lane) z[lane] = z[last], weight[lane] = 0;
  const Vec boost = exp(sigma_ * z), mean = walk_.speed() * boost;
  const double spread = (rates_.fastest - rates_.slowest) * largest(boost);
  if (!(largest(mean) < kMostStepsInLanes)) return false;
  const int stays = whole_vectors(int(stays_needed(*p_, *box_, spread))), steps = most + stays;
  walk_.extend(stays);

  grow(terms_, steps), grow(mixed_, steps), grow(tilted_, steps);
  Vec term = exp(-mean);
  for (int k = 0; k < steps; ++k) {
    terms_[k] = term;
    mixed_[k] += weight * term, tilted_[k] += weight * term * z * (double(k) - mean);
    term *= mean * (1.0 / (k + 1));
  }
  for (int r = 0; r < int(rows_.size()); ++r) {
    Tally& tally = tallies_[r];
    if (!tally.open[side]) continue;
    const double* chances = walk_.chances(r);
    const Vec* terms = &terms_[lost(r)];
    Vec even{}, odd{};
    for (int e = 0; e < stays; e += 2) {
      even += chances[e] * terms[e], odd += chances[e + 1] * terms[e + 1];
    }
    const Vec chance = even + odd;
    tally.total += sum(chance * weight);
    // A likelihood that has passed its peak only falls. Before that it could reach 1.
    const double highest = tally.highest[side] = std::max(tally.highest[side], largest(chance));
    const double bound = chance[last] < 0.999 * highest ? chance[last] : 1;
    tally.open[side] = beyond[last] * bound > tally.total;
  }
  return true;
}

void Rescaled::differentiate(const Likelihood& out, double* by_sigma) {
  const int stays = walk_.stays();
  weights_.assign(p_->lost(*box_, box_->size - 1) + stays, 0.0), by_sigma_ = weights_;
  for (std::size_t k = 0; k < mixed_.size(); ++k) {
    weights_[k] = sum(mixed_[k]), by_sigma_[k] = sum(tilted_[k]);
  }
  walk_.clear_seeds();
  Vec total{};
  for (int r = 0; r < int(rows_.size()); ++r) {
    if (out.weights[rows_[r]->unit] == 0) continue;
    const double weight = out.weights[rows_[r]->unit] / tallies_[r].total;
    const double *mixed = &weights_[lost(r)], *tilted = &by_sigma_[lost(r)];
    for (int e = 0; e < stays; e += kLanes) {
      store(walk_.seeds(r) + e, weight * load(mixed + e));
      total += weight * load(walk_.chances(r) + e) * load(tilted + e);
    }
  }
  *by_sigma += sum(total);
  walk_.retrace(slopes_);
  for (int i = 0; i < p_->dimensions; ++i) {
    double* by_search = out.by_rates + p_->search(*box_, i);
    for (int s = 0; s < box_->size; ++s) by_search[s] += slopes_[Index(i) * box_->size + s];
  }
}

bool Rescaled::integrate(const Problem& p, int begin, int end, Accuracy accuracy, bool tails,
                         const Likelihood& out) {
  const Index latent = p.latent_of(p.row[begin].box);
  p_ = &p, box_ = &p.box[p.row[begin].box], accuracy_ = accuracy, sigma_ = p.latent[latent];
  if (!box_->varies || !(std::abs(sigma_) < 6)) return false;
  if (!rates_.set(p, *box_, box_->size, {1, 0})) return false;
  rows_.clear(), mixed_.clear(), tilted_.clear();
  for (int r = begin; r < end; ++r) rows_.push_back(p.row + r);
  tallies_.assign(end - begin, {});
  walk_.start(p, *box_, rates_, rows_);
  bool goes_on = true, weighted = false;
  for (int block = 0; std::exchange(goes_on, false); ++block) {
    if (!visit(1, block, goes_on) || !visit(0, block, goes_on)) return false;
  }
  for (int r = 0; r < end - begin; ++r) {
    const bool counts = out.weights[rows_[r]->unit] != 0;
    if ((tails || counts) && !(tallies_[r].total > 1e-240)) return false;
    weighted |= counts;
  }
  for (int r = 0; r < end - begin; ++r) {
    out.log_probability[rows_[r]->unit] = std::log(tallies_[r].total);
  }
  if (weighted) differentiate(out, out.by_latent + latent);
  return true;
}

}  // namespace bayespred
