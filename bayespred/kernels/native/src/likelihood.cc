// Each unit's likelihood, with its arena's z and hazard integrated out.
//
// z lies on a lattice that the rows of a group share, as fine as the narrowest peak needs. It is
// followed outwards on each side until a bound on what is left is negligible for every unit.
#include <limits>

#include "arena.h"
#include "bundle.h"
#include "hazards.h"
#include "kernels.h"
#include "rescaled.h"

namespace bayespred {
namespace {

constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
// Cells of a walk in one call, which keeps it to some tens of seconds.
constexpr double kMostWork = 6e10;

struct Unit {
  int index;
  double precision = 1;  // a bound on the curvature in z of its log integrand
  int stride = 1;        // it uses every so many nodes of the lattice: a power of two
  Wide total, chance, highest[2];
  bool open[2] = {}, wanted = false;
};

// One box at one node.
struct Visit {
  int arena, hazard;
  double z;
  Node node;
  Index first;
  int count;
};

// About the log of the boost. m events time a chain to no better than 1 / sqrt(m). Where only
// searching is boosted, a predator that could handle C prey in the trial tells at most C / 4; and
// if all m are kills, it searched for only 1 - m / C of the time, give or take 3 / sqrt(m).
double most_information(const Problem& p, const Box& box, int state) {
  const double lost = p.lost(box, state);
  double capacity = lost, natural = 0;
  for (const int s : {0, state}) {
    double search = 0;
    for (int i = 0; i < p.dimensions; ++i) {
      search += p.rates[p.search(box, i) + s], natural += p.rates[p.natural(box, i) + s];
    }
    const double occupancy = p.rates[p.occupancy(box) + s];
    if (!(search > 0 || s == 0)) continue;
    if (!(occupancy > 0)) return lost;
    capacity = std::max(capacity, search / occupancy);
  }
  const double searching = natural > 0 ? 1 : 1 - lost / (capacity + 1) + 3 / std::sqrt(lost + 1);
  return std::min({lost, capacity / 4, lost * searching * searching});
}

class Group {
 public:
  void integrate(const Problem& problem, int begin, int end, Kind kind, const Likelihood& out);
  void begin_call(int units) {
    budget_ = kMostWork, rules_ = {};
    slot_.assign(units, -1), units_.clear();
  }

 private:
  void gather(int begin, int end);
  bool visit(int hazard, double z, Wide weight);
  bool follow_lattice(int hazard);
  void differentiate(const Likelihood& out);
  Unit& unit_of(int row) { return units_[slot_[p_->row[row].unit]]; }
  int box_of(int arena) const { return p_->row[starts_[arena]].box; }

  const Problem* p_ = nullptr;
  double budget_ = 0;
  Accuracy accuracy_{};
  Bundle bundle_;
  Rescaled rescaled_;
  bool varies_ = false, tails_ = false;
  int beta_nodes_ = 0;
  HazardRules rules_;
  const std::vector<HazardNode>* hazards_ = nullptr;
  std::vector<Arena> arenas_;
  std::vector<int> starts_, slot_;
  std::vector<Unit> units_;
  std::vector<Visit> visits_;
  std::vector<Outcome> outcomes_, chosen_;
  std::vector<Wide> shares_;          // of each outcome's unit's total
  std::vector<double> certain_from_;  // the z above which a row is as good as certain
};

void Group::gather(int begin, int end) {
  const Problem& p = *p_;
  for (const Unit& unit : units_) slot_[unit.index] = -1;
  starts_.clear(), units_.clear(), visits_.clear(), outcomes_.clear(), shares_.clear();
  varies_ = false, beta_nodes_ = 0;
  for (int r = begin; r < end; ++r) {
    const Row& row = p.row[r];
    const Box& box = p.box[row.box];
    if (r == begin || row.box != p.row[r - 1].box) starts_.push_back(r);
    if (slot_[row.unit] < 0) {
      slot_[row.unit] = int(units_.size());
      units_.emplace_back().index = row.unit;
    }
    const double sigma = box.varies ? p.latent[p.latent_of(row.box)] : 0;
    // The 4 allows for skew when few are lost.
    unit_of(r).precision += sigma * sigma * (most_information(p, box, row.first) + 4);
    varies_ |= box.varies != 0, beta_nodes_ = std::max(beta_nodes_, int(box.beta_nodes));
  }
  starts_.push_back(end);

  double sharpest = 1;
  for (const Unit& unit : units_) sharpest = std::max(sharpest, unit.precision);
  sharpest = std::min(sharpest, 1e6);
  accuracy_.step = 1.4 * std::pow(1.15, p.widenings) / std::pow(1.5, p.level) / std::sqrt(sharpest);
  for (Unit& unit : units_) {
    while (4 * unit.precision * unit.stride * unit.stride <= sharpest) unit.stride *= 2;
  }
  accuracy_.negligible = std::exp(varies_ || p.beta ? -std::min(11 + 10 * p.level, 36) : -36);
}

// Adds one node to the total of each unit that wants it.
bool Group::visit(int hazard, double z, Wide weight) {
  const Problem& p = *p_;
  const HazardNode& mortality = (*hazards_)[hazard];
  const Index before = outcomes_.size();
  for (int a = 0; a + 1 < int(starts_.size()); ++a) {
    const Index first = outcomes_.size();
    int certain = -1;
    for (int r = starts_[a]; r < starts_[a + 1]; ++r) {
      if (!unit_of(r).wanted) continue;
      if (certain < 0 && z > certain_from_[r - starts_[0]]) {
        certain = r;
      } else {
        outcomes_.push_back({r, Outcome::kWalk, {}, 0});
      }
    }
    const int count = int(outcomes_.size() - first);
    if (!count && certain < 0) continue;
    const double* latent = p.latent + p.latent_of(box_of(a));
    const Node node{p.box[box_of(a)].varies ? boost_of(latent[0], z) : 1,
                    p.beta ? mortality.hazard : latent[1 + mortality.component]};
    if (count && !arenas_[a].evaluate(node, &outcomes_[first], count, tails_)) return false;
    if (certain >= 0) outcomes_.push_back({certain, Outcome::kCertain, {1, 0}, 0});
    visits_.push_back({a, hazard, z, node, first, int(outcomes_.size() - first)});
    for (Index k = first; k < Index(outcomes_.size()); ++k) {
      const Outcome& outcome = outcomes_[k];
      Unit& unit = unit_of(outcome.row);
      unit.chance = unit.chance * outcome.chance;
      // Once every prey is surely gone, faster feeding changes nothing, and would cost the most.
      if (outcome.chance.value > accuracy_.certain() && outcome.chance.log_scale == 0 && z > 0 &&
          latent[0] > 0 && p.is_absorbing(p.row[outcome.row])) {
        double& from = certain_from_[outcome.row - starts_[0]];
        from = std::min(from, z);
      }
    }
  }
  for (Index k = before; k < Index(outcomes_.size()); ++k) {
    Unit& unit = unit_of(outcomes_[k].row);
    shares_.push_back(unit.chance *
                      Wide{weight.value * (varies_ ? unit.stride : 1), weight.log_scale});
    if (std::exchange(unit.wanted, false)) unit.total += shares_.back();
  }
  return true;
}

bool Group::follow_lattice(int hazard) {
  const double log_weight = (*hazards_)[hazard].log_weight;
  const Wide mass = Wide::from_log(log_weight), tolerance{accuracy_.negligible, 0};
  certain_from_.assign(starts_.back() - starts_[0], std::numeric_limits<double>::infinity());
  int open[2] = {};
  for (Unit& unit : units_) {
    const bool matters = mass.value > 0 && !(mass < unit.total * tolerance);
    unit.wanted = unit.open[0] = unit.open[1] = matters;
    unit.chance = {1, 0};
    open[0] += matters, open[1] += matters;
  }
  if (!open[0]) return true;
  const double log_spacing = varies_ ? std::log(accuracy_.step) - kLogRootTwoPi : 0;
  if (!visit(hazard, 0, Wide::from_log(log_weight + log_spacing))) return false;
  if (!varies_) return true;
  for (Unit& unit : units_) unit.highest[0] = unit.highest[1] = unit.chance;

  const double furthest = 60 * std::pow(1.5, p_->level);
  for (int k = 1; (open[0] || open[1]) && k * accuracy_.step < furthest; ++k) {
    for (int side = 0; side < 2; ++side) {
      if (!open[side]) continue;
      const auto on_node = [&](const Unit& u) { return u.open[side] && !(k & (u.stride - 1)); };
      bool any = false;
      for (Unit& unit : units_) any |= unit.wanted = on_node(unit), unit.chance = {1, 0};
      if (!any) continue;
      const double z = k * accuracy_.step;
      const Wide weight = Wide::from_log(log_weight + log_spacing - z * z / 2);
      if (!visit(hazard, side ? -z : z, weight)) return false;
      const Wide beyond =
          weight * Wide{1 / (accuracy_.step * std::max(z, 0.8) * accuracy_.negligible), 0};
      for (Unit& unit : units_) {
        if (!on_node(unit)) continue;
        // A likelihood that has passed its peak only falls. Before that it could reach 1.
        const bool falling = unit.chance < unit.highest[side] * Wide{0.999, 0};
        if (unit.highest[side] < unit.chance) unit.highest[side] = unit.chance;
        const bool impossible = unit.total.value == 0 && z > 38;
        if (impossible || !(unit.total < (falling ? beyond * unit.chance : beyond))) {
          unit.open[side] = false, --open[side];
        }
      }
    }
  }
  return true;
}

void Group::differentiate(const Likelihood& out) {
  const Problem& p = *p_;
  for (const Visit& at : visits_) {
    const HazardNode& mortality = (*hazards_)[at.hazard];
    double by_log_weight = 0;
    chosen_.clear();
    for (Index k = at.first; k < at.first + at.count; ++k) {
      Outcome outcome = outcomes_[k];
      const Unit& unit = unit_of(outcome.row);
      const double share = shares_[k] / unit.total;
      if (out.weights[unit.index] == 0 || !(share > 0.3 * accuracy_.negligible)) continue;
      outcome.weight = out.weights[unit.index] * share;
      // The weights are those of the group's first box, in which every unit has a row.
      if (at.arena == 0) by_log_weight += outcome.weight;
      if (outcome.method != Outcome::kCertain) chosen_.push_back(outcome);
    }
    NodeSlopes by;
    if (!chosen_.empty()) {
      by = arenas_[at.arena].differentiate(at.node, chosen_.data(), int(chosen_.size()),
                                           out.by_rates);
    }
    double* own = out.by_latent + p.latent_of(box_of(at.arena));
    double* first = out.by_latent + p.latent_of(box_of(0));
    if (at.node.boost > 1e-65 && at.node.boost < 1e65 && p.box[box_of(at.arena)].varies) {
      own[0] += by.log_boost * at.z;
    }
    mortality.add_slopes(p, by.hazard, by_log_weight, own, first);
  }
  for (std::size_t a = 0; a + 1 < starts_.size(); ++a) arenas_[a].finish(out.by_rates);
}

void Group::integrate(const Problem& p, int begin, int end, Kind kind, const Likelihood& out) {
  p_ = &p;
  bool sound = false, weighted = false;
  // Far tails are costly, and seldom matter at all nodes. So the first pass takes them as zero.
  for (const bool tails : {false, true}) {
    gather(begin, end);
    tails_ = tails || (kind.tails && !varies_ && !p.beta);
    hazards_ = &rules_.of(p, box_of(0), beta_nodes_);
    sound = !hazards_->empty();
    const bool bundles =
        sound && !tails && starts_.size() == 2 && int(units_.size()) == end - begin;
    if (bundles && (kind.rescales ? rescaled_.integrate(p, begin, end, accuracy_, kind.tails, out)
                                  : bundle_.integrate(p, begin, end, *hazards_, accuracy_,
                                                      kind.tails, &budget_, out))) {
      return;
    }
    if (arenas_.size() < starts_.size()) arenas_.resize(starts_.size());
    for (std::size_t a = 0; a + 1 < starts_.size(); ++a) {
      arenas_[a].start(p, starts_[a], starts_[a + 1] - starts_[a], kind.rescales, &budget_);
    }
    for (int h = 0; sound && h < int(hazards_->size()); ++h) sound = follow_lattice(h);
    const auto is_tiny = [](const Unit& unit) { return unit.total < Wide{1e-240, 0}; };
    if (tails_ || !kind.tails || std::none_of(units_.begin(), units_.end(), is_tiny)) break;
  }
  for (const Unit& unit : units_) {
    out.log_probability[unit.index] = sound ? unit.total.log() : kNan;
    weighted |= out.weights[unit.index] != 0;
  }
  if (weighted && sound) differentiate(out);
  if (weighted && !sound) {
    const Box& box = p.box[box_of(0)];
    for (int i = 0; i <= 2 * p.dimensions; ++i) out.by_rates[p.search(box, i)] = kNan;
    std::fill_n(out.by_latent + p.latent_of(box_of(0)), 1 + 2 * p.components, kNan);
  }
}

}  // namespace

void log_likelihood(const Problem& p, Kind kind, int units, const Likelihood& out) {
  [[maybe_unused]] const FlushDenormals mode;
  thread_local Group kept;          // with its buffers, so that later calls allocate nothing
  Group* volatile address = &kept;  // or each use would look the thread's storage up again
  Group& group = *address;
  group.begin_call(units);
  for (int begin = 0, end = 0; begin < p.rows && p.row[begin].box >= 0; begin = end) {
    while (end < p.rows && p.row[end].box >= 0 && p.row[end].group == p.row[begin].group) ++end;
    group.integrate(p, begin, end, kind, out);
  }
}

}  // namespace bayespred
