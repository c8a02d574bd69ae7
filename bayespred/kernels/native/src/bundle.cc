#include "bundle.h"

namespace bayespred {
namespace {

constexpr Index kMostCells = 1 << 16;

}  // namespace

// Over hazards, `k` counts nodes of the lattice outwards. Over z, it counts blocks of them.
Bundle::Block Bundle::make_block(int first_hazard, int side, int k) const {
  Block block{};
  block.first_hazard = first_hazard;
  const int count = int(hazards_->size());
  Vec log_weight{};
  for (int lane = 0; lane < kLanes; ++lane) {
    const int h = first_hazard + lane * over_hazards_;
    const HazardNode& node = (*hazards_)[h < count ? h : first_hazard];
    block.hazard[lane] = node.hazard, log_weight[lane] = h < count ? node.log_weight : -1e9;
  }
  block.boost = splat(1);
  if (box_->varies) {
    const Vec place = over_hazards_ ? splat(k) : lane_numbers() + double(k * kLanes);
    block.z = accuracy_.step * (side ? -1 - place : place);
    block.boost = exp(larger(smaller(latent_[0] * block.z, splat(150)), splat(-150)));
    log_weight += std::log(accuracy_.step) - kLogRootTwoPi - block.z * block.z / 2;
  }
  block.weight = exp(log_weight);
  return block;
}

bool Bundle::set_rates(const Block& block, int size) {
  const Problem& p = *p_;
  size_ = size;
  grow(move_, Index(p.dimensions) * size), grow(stay_, size);
  Vec fastest = splat(1e-100), slowest = splat(kMostStepsInLanes), faults{};
  for (int s = 0; s < size; ++s) {
    const Vec pace = block.boost / (1 + block.boost * p.rates[p.occupancy(*box_) + s]);
    Vec exit{};
    for (int i = 0; i < p.dimensions; ++i) {
      const Vec rate =
          pace * p.rates[p.search(*box_, i) + s] + block.hazard * p.rates[p.natural(*box_, i) + s];
      faults = choose((Bits)(rate >= 0), faults, splat(1));
      exit += move_[Index(i) * size + s] = rate;
    }
    stay_[s] = exit, fastest = larger(fastest, exit), slowest = smaller(slowest, exit);
  }
  fastest_ = fastest;
  const double stays = stays_needed(p, *box_, std::max(0.0, largest(fastest - slowest)));
  const bool fits = largest(fastest) < kMostStepsInLanes && (size + 1) * stays < kMostCells;
  stays_ = fits ? int(stays) : 0;
  return sum(faults) == 0;
}

void Bundle::walk() {
  const Problem& p = *p_;
  const int size = size_, stays = stays_;
  const Vec fastest = fastest_;
  per_step_ = 1 / fastest;
  grow(table_, Index(size + 1) * stays);
  std::fill_n(table_.begin(), stays, Vec{});
  Vec* table = table_.data() + stays;
  for (int s = 0; s < size; ++s) {
    const Vec stay = stay_[s] = (fastest - stay_[s]) * per_step_;
    Vec *here = table + Index(s) * stays, move{};
    // The moves along all dimensions but the last are summed first.
    const Vec *others = table - stays, *from = others;
    for (int i = 0; i < p.dimensions; ++i) {
      move_[Index(i) * size + s] *= per_step_;
      const int before = p.before(*box_, i)[s];
      if (before < 0) continue;
      if (from >= table) {
        for (int e = 0; e < stays; ++e) here[e] = others[e] + move * from[e];
        others = here;
      }
      from = table + Index(before) * stays, move = move_[Index(i) * size + before];
    }
    Vec chance = here[0] = s ? others[0] + move * from[0] : splat(1);
    for (int e = 1; e < stays; ++e) here[e] = chance = (others[e] + move * from[e]) + stay * chance;
  }
  const int terms = p.lost(*box_, size - 1) + stays;
  grow(terms_, terms);
  Vec term = terms_[0] = exp(-fastest);
  for (int k = 1; k < terms; ++k) terms_[k] = term *= fastest * (1.0 / k);
}

// Few rows on a line with fast rates cost less one at a time. With `by_move`, that gets the slopes.
void Bundle::by_contour(const Block& block, int size, std::vector<Vec>* by_move) {
  const Problem& p = *p_;
  for (int lane = 0; lane < kLanes; ++lane) {
    if (block.weight[lane] == 0) continue;
    rates_.set(p, *box_, size, {block.boost[lane], block.hazard[lane]});
    slopes_.assign(rates_.move.size(), 0.0);
    for (Index k = block.first; k < block.first + block.count; ++k) {
      Reached& at = reached_[k];
      const int last = rows_[at.row].first;
      const double weight = by_move ? seeds_[last][lane] * at.chance[lane] : 1;
      if (at.certain || weight == 0) continue;
      at.chance[lane] = std::exp(contour_.log_probability(p, *box_, rates_, last));
      if (by_move) contour_.add_slopes(p, *box_, rates_, last, weight, slopes_);
    }
    for (std::size_t k = 0; by_move && k < slopes_.size(); ++k) (*by_move)[k][lane] = slopes_[k];
  }
}

bool Bundle::visit(Block block, int side) {
  const bool upwards = side == 0 && block.z[0] > 0 && latent_[0] > 0 && over_hazards_;
  int size = 0;
  double contour_cost = 0;  // in cells of the walk
  block.first = reached_.size();
  for (int r = 0; r < int(tallies_.size()); ++r) {
    if (!tallies_[r].open[side]) continue;
    const bool certain = upwards && tallies_[r].certain;
    reached_.push_back({splat(1), r, certain});
    if (certain) continue;
    size = std::max(size, rows_[r].first + rows_[r].size);
    contour_cost += 50.0 * (rows_[r].first + 20);
  }
  block.count = reached_.size() - block.first;
  if (size) {
    if (!set_rates(block, size)) return false;
    const bool is_line = p_->lost(*box_, box_->size - 1) == box_->size - 1;
    const double cells = double(size) * stays_;
    block.walks = stays_ && !(is_line && contour_cost < cells);
    if (!(block.walks || is_line)) return false;
    if ((*budget_ -= (block.walks ? cells : contour_cost) * kLanes) < 0) return false;
    block.walks ? walk() : by_contour(block, size, nullptr);
  }
  blocks_.push_back(block);

  const double outermost = std::max(std::abs(block.z[kLanes - 1]), 0.8);
  const Vec beyond = block.weight / (accuracy_.step * outermost * accuracy_.negligible);
  for (Index k = block.first; k < block.first + block.count; ++k) {
    Reached& at = reached_[k];
    Tally& tally = tallies_[at.row];
    const Row& row = rows_[at.row];
    if (!at.certain && block.walks) {
      const Vec* terms = &terms_[p_->lost(*box_, row.first)];
      Vec chance{};
      for (int s = row.first; s < row.first + row.size; ++s) {
        const Vec* chances = &table_[Index(s + 1) * stays_];
        for (int e = 0; e < stays_; ++e) chance += chances[e] * terms[e];
      }
      at.chance = chance;
    }
    tally.certain |= upwards && at.chance[0] > accuracy_.certain() &&
                     -largest(-at.chance) > accuracy_.certain() && p_->is_absorbing(row);
    tally.total += sum(at.chance * block.weight);
    // A likelihood that has passed its peak only falls. Before that it could reach 1.
    Vec& highest = tally.highest[side];
    highest = larger(highest, over_hazards_ ? at.chance : splat(largest(at.chance)));
    const Vec rest = beyond * choose((Bits)(at.chance < 0.999 * highest), at.chance, splat(1));
    tally.open[side] = box_->varies && (over_hazards_ ? sum(rest) : rest[kLanes - 1]) > tally.total;
  }
  return true;
}

bool Bundle::follow(int first_hazard) {
  const double mass = kLanes * std::exp((*hazards_)[first_hazard].log_weight);
  for (Tally& tally : tallies_) {
    tally.open[0] = mass > tally.total * accuracy_.negligible;
    tally.open[1] = tally.open[0] && box_->varies;
    tally.highest[0] = tally.highest[1] = Vec{}, tally.certain = false;
  }
  for (int k = 0, sides = 2; sides; ++k) {
    sides = 0;
    for (int side = 0; side < 2; ++side) {
      const auto is_open = [&](const Tally& tally) { return tally.open[side]; };
      if (std::none_of(tallies_.begin(), tallies_.end(), is_open)) continue;
      if (!visit(make_block(first_hazard, side, k), side)) return false;
      ++sides;
    }
  }
  return true;
}

// Each state's chances are overwritten by their adjoints, as in `Walk::pull_back`.
void Bundle::retrace() {
  const Problem& p = *p_;
  const int stays = stays_, dimensions = p.dimensions;
  Vec* table = table_.data() + stays;
  std::vector<Vec> entering(stays);
  for (int s = size_ - 1; s >= 0; --s) {
    Vec *here = table + Index(s) * stays, *by_move = &by_move_[s];
    const Vec* from = &terms_[p.lost(*box_, s)];
    const Vec* next = table - stays;
    Vec factor = seeds_[s], move{}, by_last{};
    int last = -1;
    // As in the walk, all dimensions but the last are summed first.
    for (int i = 0; i < dimensions; ++i) {
      const int after = after_[Index(i) * box_->size + s];
      if (after < 0 || after >= size_) continue;
      if (last >= 0) {
        Vec total{};
        for (int e = 0; e < stays; ++e) {
          total += here[e] * next[e], entering[e] = factor * from[e] + move * next[e];
        }
        by_move[Index(last) * size_] = total, from = entering.data(), factor = splat(1);
      }
      last = i, next = table + Index(after) * stays, move = move_[Index(i) * size_ + s];
    }
    const Vec stay = stay_[s];
    Vec adjoint{}, by_stay{};
    for (int e = stays - 1; e >= 0; --e) {
      const Vec chance = here[e], onward = next[e];
      by_last += chance * onward, by_stay += chance * adjoint;
      here[e] = adjoint = (factor * from[e] + move * onward) + stay * adjoint;
    }
    if (last >= 0) by_move[Index(last) * size_] = by_last;
    for (int i = 0; i < dimensions; ++i) {
      Vec& slope = by_move[Index(i) * size_];
      slope = (slope - by_stay) * per_step_;
    }
  }
}

void Bundle::chain_rule(const Block& block, Vec& by_log_boost, Vec& by_hazard) {
  const Problem& p = *p_;
  const int dimensions = p.dimensions;
  for (int s = 0; s < size_; ++s) {
    const Vec free = 1 / (1 + block.boost * p.rates[p.occupancy(*box_) + s]);
    const Vec pace = block.boost * free;
    Vec* slopes = &by_rates_[Index(s) * (2 * dimensions + 1)];
    for (int i = 0; i < dimensions; ++i) {
      const Vec slope = by_move_[Index(i) * size_ + s];
      const Vec by_log_rate = slope * pace * p.rates[p.search(*box_, i) + s];
      slopes[i] += slope * pace, slopes[dimensions + i] += slope * block.hazard;
      slopes[2 * dimensions] -= by_log_rate * pace;
      by_log_boost += by_log_rate * free, by_hazard += slope * p.rates[p.natural(*box_, i) + s];
    }
  }
}

void Bundle::differentiate(const Likelihood& out) {
  const Problem& p = *p_;
  const int terms = 2 * p.dimensions + 1;
  p.successors(*box_, box_->size, -1, after_);
  by_rates_.assign(Index(terms) * box_->size, Vec{});
  double* by_latent = out.by_latent + (latent_ - p.latent);
  for (Index b = Index(blocks_.size()) - 1; b >= 0; --b) {
    const Block& block = blocks_[b];
    Vec by_log_weight{}, by_log_boost{}, by_hazard{};
    int size = 0;
    seeds_.assign(box_->size, Vec{});
    for (Index k = block.first; k < block.first + block.count; ++k) {
      const Reached& at = reached_[k];
      const Row& row = rows_[at.row];
      const double weight = out.weights[row.unit], total = tallies_[at.row].total;
      const Vec part = block.weight * at.chance;
      if (weight == 0 || !(sum(part) > 0.3 * accuracy_.negligible * total)) continue;
      by_log_weight += weight / total * part;
      if (at.certain) continue;
      std::fill_n(&seeds_[row.first], row.size, weight / total * block.weight);
      size = std::max(size, row.first + row.size);
    }
    if (size) {
      // The last block's walk is still there. Any other fitted before, with at least these states.
      if (block.walks && b + 1 < Index(blocks_.size())) set_rates(block, size), walk();
      if (!block.walks) size_ = size;
      by_move_.assign(Index(p.dimensions) * size_, Vec{});
      block.walks ? retrace() : by_contour(block, size, &by_move_);
      chain_rule(block, by_log_boost, by_hazard);
    }
    by_latent[0] += sum(by_log_boost * block.z);
    for (int lane = 0; lane < kLanes; ++lane) {
      const std::size_t h = block.first_hazard + lane * over_hazards_;
      if (h >= hazards_->size()) break;
      (*hazards_)[h].add_slopes(p, by_hazard[lane], by_log_weight[lane], by_latent, by_latent);
    }
  }
  for (int s = 0; s < box_->size; ++s) {
    for (int k = 0; k < terms; ++k) {
      out.by_rates[p.search(*box_, k) + s] += sum(by_rates_[Index(s) * terms + k]);
    }
  }
}

bool Bundle::integrate(const Problem& p, int begin, int end, const std::vector<HazardNode>& hazards,
                       Accuracy accuracy, bool tails, double* budget, const Likelihood& out) {
  p_ = &p, rows_ = p.row + begin, box_ = &p.box[rows_->box], hazards_ = &hazards;
  latent_ = p.latent + p.latent_of(rows_->box), accuracy_ = accuracy, budget_ = budget;
  over_hazards_ = hazards.size() > 2;
  if (!over_hazards_ && !(box_->varies && p.rates[p.occupancy(*box_)] > 0)) return false;
  if (box_->varies && !(std::abs(latent_[0]) < 6)) return false;
  blocks_.clear(), reached_.clear();
  tallies_.assign(end - begin, {});
  for (int h = 0; h < int(hazards.size()); h += over_hazards_ ? kLanes : 1) {
    if (!follow(h)) return false;
  }
  bool weighted = false;
  for (int r = 0; r < end - begin; ++r) {
    const bool counts = out.weights[rows_[r].unit] != 0;
    if ((tails || counts) && !(tallies_[r].total > 1e-240)) return false;
    weighted |= counts;
  }
  for (int r = 0; r < end - begin; ++r) {
    out.log_probability[rows_[r].unit] = std::log(tallies_[r].total);
  }
  if (weighted) differentiate(out);
  return true;
}

}  // namespace bayespred
