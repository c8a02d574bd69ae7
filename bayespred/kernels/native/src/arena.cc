#include "arena.h"

namespace bayespred {
namespace {

constexpr int kMostStays = 1 << 15;
// Below this the walk's terms may have underflowed.
constexpr double kSmallest = 1e-280;

}  // namespace

void Arena::start(const Problem& p, int first_row, int rows, bool rescales, double* budget) {
  p_ = &p, box_ = &p.box[p.row[first_row].box], budget_ = budget;
  first_row_ = first_row, rows_ = rows, evaluations_ = 0;
  rescales_ = rescales, is_seeded_ = false;
  is_line_ = p.is_line(*box_);
  place_.resize(rows);
  if (!rescales) return;
  followed_.clear();
  for (int r = 0; r < rows; ++r) place_[r] = r, followed_.push_back(&p.row[first_row + r]);
  is_defined_ = rates_.set(p, *box_, box_->size, {1, 0});
  spread_ = rates_.fastest - rates_.slowest;
  walk_.start(p, *box_, rates_, followed_);
}

int Arena::whole_stays(double spread) const {
  const double stays = stays_needed(*p_, *box_, spread);
  return stays < kMostStays ? whole_vectors(int(stays)) : kMostStays + kLanes;
}

// In cycles, roughly.
bool Arena::contour_is_cheaper(int stays, const Outcome* outcomes, int count) const {
  if (!is_line_) return false;
  double contour = 0, vectors = double(stays) / kLanes;
  for (int k = 0; k < count; ++k) contour += (lost(outcomes[k]) + 20) * (6 + 6 * Contour::kVectors);
  const double walk = rescales_ ? box_->size * 3.0 * std::max(0, stays - walk_.stays()) / kLanes
                                : rates_.size * (30 + 6 * vectors);
  return stays > kMostStays || contour < walk + (20 + count) * vectors;
}

bool Arena::set_rates(Node node, const Outcome* outcomes, int count) {
  int size = 0;
  for (int k = 0; k < count; ++k) {
    const Row& row = p_->row[outcomes[k].row];
    size = std::max(size, row.first + row.size);
  }
  return rates_.set(*p_, *box_, size, node);
}

void Arena::prepare_walk(int stays, const Outcome* outcomes, int count) {
  if (!rescales_) {
    followed_.clear();
    for (int k = 0; k < count; ++k) {
      place_[outcomes[k].row - first_row_] = k;
      followed_.push_back(&p_->row[outcomes[k].row]);
    }
    walk_.start(*p_, *box_, rates_, followed_);
  }
  walk_.extend(stays);
}

void Arena::set_terms(Node node, int stays, const Outcome* outcomes, int count) {
  int most = first_term_ = lost(outcomes[0]);
  for (int k = 1; k < count; ++k) {
    first_term_ = std::min(first_term_, lost(outcomes[k]));
    most = std::max(most, lost(outcomes[k]));
  }
  mean_steps_ = walk_.speed() * (rescales_ ? node.boost : 1);
  terms_ = poisson_(mean_steps_, first_term_, most - first_term_ + stays);
}

bool Arena::evaluate(Node node, Outcome* outcomes, int count, bool tails) {
  ++evaluations_;
  bool has_rates = !rescales_;
  if (!(rescales_ ? is_defined_ && node.boost > 0 : set_rates(node, outcomes, count))) return false;
  const int stays = whole_stays(rescales_ ? spread_ * node.boost : rates_.fastest - rates_.slowest);
  const bool walks = !contour_is_cheaper(stays, outcomes, count);
  if (walks) {
    const double cells = rescales_ ? double(box_->size) * std::max(0, stays - walk_.stays())
                                   : double(rates_.size) * stays;
    if (stays > kMostStays || (*budget_ -= cells + double(count) * stays) < 0) return false;
    prepare_walk(stays, outcomes, count);
    set_terms(node, stays, outcomes, count);
  }
  for (int k = 0; k < count; ++k) {
    Outcome& outcome = outcomes[k];
    if (walks) {
      const double* chances = walk_.chances(place_[outcome.row - first_row_]);
      const double* terms = &terms_[lost(outcome) - first_term_];
      Vec total{};
      for (int e = 0; e < stays; e += kLanes) total += load(chances + e) * load(terms + e);
      outcome.method = Outcome::kWalk, outcome.chance = {sum(total), 0};
      if (outcome.chance.value >= kSmallest || !(tails && is_line_)) continue;
    }
    if (!has_rates && !(has_rates = set_rates(node, outcomes, count))) return false;
    if ((*budget_ -= 50.0 * (lost(outcome) + 20)) < 0) return false;
    outcome.method = Outcome::kContour;
    outcome.chance = Wide::from_log(contour_.log_probability(*p_, *box_, rates_, lost(outcome)));
  }
  return true;
}

NodeSlopes Arena::chain_rule(Node node, int size, double* by_rates) const {
  const Problem& p = *p_;
  const double* occupancy = p.rates + p.occupancy(*box_);
  double* by_occupancy = by_rates + p.occupancy(*box_);
  double log_boost = 0, hazard = 0;
  for (int i = 0; i < p.dimensions; ++i) {
    const double *search = p.rates + p.search(*box_, i), *natural = p.rates + p.natural(*box_, i);
    double *by_search = by_rates + p.search(*box_, i), *by_natural = by_rates + p.natural(*box_, i);
    const double* slopes = &slopes_[Index(i) * size];
#pragma omp simd reduction(+ : log_boost, hazard)
    for (int s = 0; s < size; ++s) {
      const double free = 1 / (1 + node.boost * occupancy[s]), pace = node.boost * free;
      const double by_log_rate = slopes[s] == 0 ? 0 : slopes[s] * pace * search[s];
      by_search[s] += slopes[s] * pace;
      by_natural[s] += slopes[s] * node.hazard;
      by_occupancy[s] -= by_log_rate * pace;
      log_boost += by_log_rate * free;
      hazard += slopes[s] * natural[s];
    }
  }
  return {log_boost, hazard};
}

NodeSlopes Arena::differentiate(Node node, const Outcome* outcomes, int count, double* by_rates) {
  const auto uses = [&](Outcome::Method method) {
    return std::any_of(outcomes, outcomes + count, [&](auto& o) { return o.method == method; });
  };
  const bool walks = uses(Outcome::kWalk), contours = uses(Outcome::kContour);
  // With one node, the rates and the walk are still those of `evaluate`.
  const bool fresh = !rescales_ && evaluations_ == 1;
  if (!fresh && (contours || !rescales_)) set_rates(node, outcomes, count);
  double by_time = 0;
  if (walks) {
    const int stays =
        whole_stays(rescales_ ? spread_ * node.boost : rates_.fastest - rates_.slowest);
    if (!fresh) prepare_walk(stays, outcomes, count), set_terms(node, stays, outcomes, count);
    if (!rescales_ || !std::exchange(is_seeded_, true)) walk_.clear_seeds();
    Vec total{};
    for (int k = 0; k < count; ++k) {
      if (outcomes[k].method != Outcome::kWalk) continue;
      const int place = place_[outcomes[k].row - first_row_], first = lost(outcomes[k]);
      const double weight = outcomes[k].weight / outcomes[k].chance.value;
      const double *chances = walk_.chances(place), *terms = &terms_[first - first_term_];
      double* seeds = walk_.seeds(place);
      Vec excess = lane_numbers() + (first - mean_steps_);
      for (int e = 0; e < stays; e += kLanes, excess += double(kLanes)) {
        const Vec seed = weight * load(terms + e);
        store(seeds + e, load(seeds + e) + seed);
        total += seed * load(chances + e) * excess;
      }
    }
    if (rescales_) by_time = sum(total);
  }
  if (rescales_ && !contours) return {by_time, 0};
  if (walks && !rescales_) {
    walk_.retrace(slopes_);
  } else {
    slopes_.assign(rates_.move.size(), 0.0);
  }
  for (int k = 0; k < count; ++k) {
    if (outcomes[k].method != Outcome::kContour) continue;
    const int last = lost(outcomes[k]);
    if (!fresh || rows_ > 1) contour_.log_probability(*p_, *box_, rates_, last);
    contour_.add_slopes(*p_, *box_, rates_, last, outcomes[k].weight, slopes_);
  }
  NodeSlopes found = chain_rule(node, rates_.size, by_rates);
  found.log_boost += by_time;
  return found;
}

void Arena::finish(double* by_rates) {
  if (!is_seeded_) return;
  walk_.retrace(slopes_);
  chain_rule({1, 0}, box_->size, by_rates);
}

}  // namespace bayespred
