#include "bundle.h"

namespace bayespred {
namespace {

constexpr Index kMostCells = 1 << 16;
// More would leave the processor's cache, and then it is quicker to walk again.
constexpr Index kMostKeptCells = (1 << 20) / sizeof(Vec);
constexpr int kMostKeptWalks = 64, kMostKeptIntegrals = 1024;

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

// The chances of the block's rows, by whichever method costs less.
bool Bundle::solve(Block& block) {
  const Problem& p = *p_;
  Reached *const begin = &reached_[block.first], *const end = begin + block.count;
  int size = 0;
  double contour_cost = 0;  // in cells of the walk
  for (const Reached* at = begin; at < end; ++at) {
    if (at->certain) continue;
    size = std::max(size, rows_[at->row].first + rows_[at->row].size);
    contour_cost += (is_rough(p, *box_) ? 20.0 : 40.0) * (rows_[at->row].first + 25);
  }
  if (!size) return true;
  if (!rates_.set(p, *box_, size, block.boost, block.hazard)) return false;
  const double spread = std::max(0.0, largest(rates_.fastest - rates_.slowest));
  const double stays = stays_needed(p, *box_, spread), cells = (size + 1) * stays;
  const bool fits = largest(rates_.fastest) < kMostStepsInLanes && cells < kMostCells;
  const bool walks = fits && !(p.is_line(*box_) && contour_cost < cells);
  if (!(walks || p.is_line(*box_))) return false;
  if ((*budget_ -= (walks ? cells : contour_cost) * kLanes) < 0) return false;

  contour_.change_rates();
  if (walks) {
    const bool keeps = weighted_ && kept_walks_ < kMostKeptWalks &&
                       (!kept_walks_ || kept_cells_ + cells < kMostKeptCells);
    if (keeps) block.walk = ++kept_walks_, kept_cells_ += Index(cells);
    grow(walks_, block.walk + 1);
    walks_[block.walk].run(p, *box_, rates_, block.stays = int(stays), keeps);
  }
  for (Reached* at = begin; at < end; ++at) {
    if (at->certain) continue;
    if (walks) {
      at->chance = walks_[block.walk].chance(rows_[at->row]);
    } else {
      if (weighted_ && kept_integrals_ < kMostKeptIntegrals) at->integral = ++kept_integrals_;
      grow(integrals_, at->integral + 1);
      contour_.integrate(rates_, rows_[at->row].first, integrals_[at->integral]);
      at->chance = integrals_[at->integral].chance;
    }
  }
  return true;
}

bool Bundle::visit(Block block, int side) {
  const bool upwards = side == 0 && block.z[0] > 0 && latent_[0] > 0;
  block.first = reached_.size();
  for (int r = 0; r < int(tallies_.size()); ++r) {
    const Tally& tally = tallies_[r];
    if (tally.open[side]) reached_.push_back({splat(1), r, upwards && tally.certain, 0});
  }
  block.count = reached_.size() - block.first;
  if (!solve(block)) return false;
  blocks_.push_back(block);

  const double outermost = std::max(std::abs(block.z[kLanes - 1]), 0.8);
  const Vec beyond = block.weight / (accuracy_.step * outermost * accuracy_.negligible);
  for (Index k = block.first; k < block.first + block.count; ++k) {
    Reached& at = reached_[k];
    Tally& tally = tallies_[at.row];
    const Row& row = rows_[at.row];
    const double least = over_hazards_ ? -largest(-at.chance) : at.chance[kLanes - 1];
    tally.certain |= upwards && least > accuracy_.certain() && p_->is_absorbing(row);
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

// From `seeds_` to `by_move_`, for the first `size` states.
void Bundle::pull_back(const Block& block, int size) {
  const Problem& p = *p_;
  grow(by_move_, Index(p.dimensions) * size);
  if (!block.walk) rates_.set(p, *box_, size, block.boost, block.hazard);
  if (block.stays) {
    if (!block.walk) walks_[0].run(p, *box_, rates_, block.stays, true);
    walks_[block.walk].retrace(size, seeds_.data(), after_.data(), by_move_.data());
    return;
  }
  contour_.change_rates(), contour_.begin_slopes(size);
  for (Index k = block.first; k < block.first + block.count; ++k) {
    const Reached& at = reached_[k];
    const int last = rows_[at.row].first;
    if (at.certain || all((Bits)(seeds_[last] == 0))) continue;
    if (!at.integral) contour_.integrate(rates_, last, integrals_[0]);
    contour_.add_slopes(rates_, last, integrals_[at.integral], seeds_[last] * at.chance);
  }
  contour_.write_slopes(rates_, by_move_.data());
}

void Bundle::chain_rule(const Block& block, int size, Vec& by_log_boost, Vec& by_hazard) {
  const Problem& p = *p_;
  // Local copies stay in registers, where a store through `slopes` could change the originals.
  const double *search = p.rates + p.search(*box_, 0), *natural = p.rates + p.natural(*box_, 0);
  const double* occupancy = p.rates + p.occupancy(*box_);
  const Index apart = p.states;
  const Vec boost = block.boost, hazard = block.hazard, *by_move = by_move_.data();
  Vec *slopes = by_rates_.data(), boost_total{}, hazard_total{};
  with_one_known(p.dimensions, [&](auto dimensions) {
    for (int s = 0; s < size; ++s, slopes += 2 * dimensions + 1) {
      const Vec free = 1 / (1 + boost * occupancy[s]), pace = boost * free;
      for (int i = 0; i < dimensions; ++i) {
        const Vec slope = by_move[Index(i) * size + s];
        const Vec by_log_rate = slope * pace * search[i * apart + s];
        slopes[i] += slope * pace, slopes[dimensions + i] += slope * hazard;
        slopes[2 * dimensions] -= by_log_rate * pace;
        boost_total += by_log_rate * free, hazard_total += slope * natural[i * apart + s];
      }
    }
  });
  by_log_boost += boost_total, by_hazard += hazard_total;
}

void Bundle::differentiate(const Likelihood& out) {
  const Problem& p = *p_;
  const int terms = 2 * p.dimensions + 1;
  p.successors(*box_, box_->size, -1, after_);
  seeds_.assign(box_->size, Vec{});
  by_rates_.assign(Index(terms) * box_->size, Vec{});
  double* by_latent = out.by_latent + (latent_ - p.latent);
  for (Index b = Index(blocks_.size()) - 1; b >= 0; --b) {
    const Block& block = blocks_[b];
    Vec by_log_weight{}, by_log_boost{}, by_hazard{};
    int size = 0;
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
    if (size) pull_back(block, size), chain_rule(block, size, by_log_boost, by_hazard);
    for (Index k = block.first; k < block.first + block.count; ++k) {
      const Row& row = rows_[reached_[k].row];
      std::fill_n(&seeds_[row.first], row.size, Vec{});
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
  if (p.dimensions > LaneWalk::kMostDimensions) return false;
  const auto counts = [&](const Row& row) { return out.weights[row.unit] != 0; };
  weighted_ = std::any_of(rows_, p.row + end, counts);
  contour_.start(p, *box_);
  blocks_.clear(), reached_.clear(), kept_cells_ = kept_walks_ = kept_integrals_ = 0;
  tallies_.assign(end - begin, {});
  for (int h = 0; h < int(hazards.size()); h += over_hazards_ ? kLanes : 1) {
    if (!follow(h)) return false;
  }
  for (int r = 0; r < end - begin; ++r) {
    if ((tails || counts(rows_[r])) && !(tallies_[r].total > 1e-240)) return false;
  }
  for (int r = 0; r < end - begin; ++r) {
    out.log_probability[rows_[r].unit] = std::log(tallies_[r].total);
  }
  if (weighted_) differentiate(out);
  return true;
}

}  // namespace bayespred
