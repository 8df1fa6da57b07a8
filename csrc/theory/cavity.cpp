#include "theory/cavity.hpp"

#include <algorithm>
#include <cmath>

namespace replicaq::theory {
namespace {

constexpr double kResolved = 1e-11;

double power(double base, int exponent) {
  double result = 1;
  for (; exponent > 1; exponent /= 2, base *= base) {
    if (exponent % 2 == 1) result *= base;
  }
  return exponent == 1 ? result * base : result;
}

// With each of n replicas unfinished with probability q: the chance that fewer than k have
// finished or, with `shortfall`, the mean number by which they fall short of k.
class Binomial {
 public:
  Binomial(int n, int k, bool shortfall) : spare_(n - k + 1) {
    double ways = 1;
    for (int i = 0; i < k; ++i) {
      terms_.push_back(shortfall ? ways * (k - i) : ways);
      ways *= static_cast<double>(n - i) / (i + 1);
    }
  }

  double operator()(double q) const {
    q = std::clamp(q, 0.0, 1.0);
    double sum = 0;
    double finished = 1;
    for (const double term : terms_) {
      sum = sum * q + term * finished;
      finished *= 1 - q;
    }
    return sum * power(q, spare_);
  }

 private:
  int spare_;
  std::vector<double> terms_;
};

// A convolution in the current cell: what earlier cells give, and the weight of its own mass.
struct Partial {
  Partial() = default;
  Partial(const History& history, Kernel& kernel, const Cursor& at)
      : past(history.in_cell(kernel, at)), own(kernel.level(at.level).in_cell.back()) {}
  double operator()(double mass) const { return past + own * mass; }

  double past = 0;
  double own = 0;
};

// `values` at a fractional index, which is at most that of the last one.
double interpolate(const std::vector<double>& values, double index, double before) {
  if (index <= -1) return before;
  const double whole = std::floor(index);
  const double share = index - whole;
  const auto next = static_cast<std::size_t>(whole + 1);
  const double first = next == 0 ? before : values[next - 1];
  return share == 0 ? first : first + share * (values[next] - first);
}

// One pass up the grid. For each cell: open(), crossings(mass) for any trial masses, close().
class Pass {
 public:
  Pass(const Cavity& cavity, double idle, double busy)
      : c_(cavity),
        at_(cavity.grid),
        undone_(cavity.d - 1, cavity.needed, false),
        unstarted_(cavity.d, cavity.needed, true),
        idle_(idle),
        tail_(busy),
        capped_(busy),
        at_delay_(busy),
        undone_at_edge_(undone_(busy)),
        jump_(1 - undone_at_edge_),
        lone_(cavity.lone == Lone::earliest ? cavity.needed - unstarted_(busy)
                                            : idle * cavity.weights[0]),
        racing_(idle),
        done_(0),
        edges_{busy},
        partials_(cavity.classes.size() + 1),
        alive_(cavity.classes.size()) {}

  [[nodiscard]] const Cursor& at() const { return at_; }
  [[nodiscard]] double tail() const { return tail_; }
  // Rules that subtract values of the tail carry rounding errors of about this size.
  [[nodiscard]] double rounding() const {
    return c_.race == Race::identical || c_.lone == Lone::earliest ? 1e-14 * std::abs(tail_) : 0;
  }

  void open() {
    below_ = {at_.share_below(c_.cuts[0]), at_.share_below(c_.cuts[1])};
    lag_ = c_.delay / at_.width;
    if (c_.lone != Lone::none) lone_partial_ = {lone_, *c_.lone_kernel, at_};
    for (std::size_t i = 0; i < c_.classes.size(); ++i) {
      partials_[i] = {racing_, *c_.classes[i].kernel, at_};
      if (c_.race == Race::independent && lag_ > 0) alive_[i].push_back(0);
    }
    if (c_.race == Race::identical) {
      partials_[1] = {done_, *c_.classes[0].kernel, at_};
      edges_.push_back(0);
      early_ = at_.share_below(c_.delay);
    }
  }

  double crossings(double mass) {
    mass_ = mass;
    racing_mass_ = mass * below_[0];
    const double lone = c_.lone == Lone::none ? 0 : lone_crossings();
    switch (c_.race) {
      case Race::identical:
        return lone + identical();
      case Race::independent:
        return lone + independent();
      case Race::first_small:
        return lone + first_small();
      default:
        return lone;
    }
  }

  // Keeps the mass that was tried last.
  void close() {
    tail_ -= mass_;
    capped_ -= mass_ * below_[0];
    at_delay_ -= mass_ * below_[0] * early_;
    undone_at_edge_ = next_undone_;
    lone_.push(lone_mass_);
    racing_.push(racing_mass_);
    done_.push(done_mass_);
    if (!at_.advance()) return;
    for (History* history : {&lone_, &racing_, &done_}) history->coarsen();
    for (std::size_t i = 0; 2 * i < edges_.size(); ++i) edges_[i] = edges_[2 * i];
    edges_.resize(edges_.size() / 2 + 1);
    for (std::vector<double>& alive : alive_) {
      for (std::size_t i = 0; i < alive.size() / 2; ++i) {
        alive[i] = (alive[2 * i] + alive[2 * i + 1]) / 2;
      }
      alive.resize(alive.size() / 2);
    }
  }

 private:
  double lone_crossings() {
    if (c_.lone == Lone::earliest) {
      lone_mass_ = unstarted_(tail_) - unstarted_(tail_ - mass_);
    } else if (c_.lone == Lone::fallback) {
      const double above = std::max(capped_ - racing_mass_, 0.0);
      lone_mass_ = mass_ * (1 - below_[0]) * power(above, c_.d - 1);
    } else {
      lone_mass_ = mass_ * (c_.weights[0] * below_[0] + c_.weights[1] * (below_[1] - below_[0]) +
                            c_.weights[2] * (1 - below_[1]));
    }
    return lone_partial_(lone_mass_);
  }

  // With B(y) the chance that too few others have started by y - delay, this is
  // d E[(T(s - X) - T(s)) B(s - X)]: one convolution of T B and one of B. B jumps at the delay.
  double identical() {
    const double mass = racing_mass_;
    edges_.back() = capped_ - mass;
    const double index = std::max(static_cast<double>(at_.index + 1) - lag_, 0.0);
    next_undone_ = undone_(interpolate(edges_, index, 1));
    done_mass_ = undone_at_edge_ - next_undone_;
    racing_mass_ = capped_ * done_mass_ + mass * (next_undone_ + jump_ * early_);
    const double jumped = at_.cell < c_.delayed.size() ? jump_ * c_.delayed[at_.cell] : 0;
    return c_.d * (partials_[0](racing_mass_) + jumped * (at_delay_ - mass * early_) -
                   (capped_ - mass / 2) * (partials_[1](done_mass_) + jumped));
  }

  // T in the middle of the cell. Far out, the subtractions that give it have left only rounding
  // errors, which would outweigh a power tail. There, the density gives it instead.
  [[nodiscard]] double middle_tail() const {
    const double tail = capped_ - racing_mass_ / 2;
    if (c_.decay == 0 || std::abs(tail) > kResolved) return tail;
    const double implied = racing_mass_ * (static_cast<double>(at_.index) + 0.5) / c_.decay;
    return std::abs(implied) < 10 * kResolved ? implied : tail;
  }

  double independent() {
    const double waiting = middle_tail();
    double total = 0;
    for (std::size_t i = 0; i < c_.classes.size(); ++i) {
      const SizeClass& sizes = c_.classes[i];
      const double serving = partials_[i](racing_mass_);
      double alive = 0;
      double both = 0;
      if (at_.cell < sizes.high.size() && sizes.high[at_.cell] > sizes.low[at_.cell]) {
        const double jump = sizes.high[at_.cell] - sizes.low[at_.cell];
        const double share =
            std::clamp((sizes.kernel->average(at_.cell) - sizes.low[at_.cell]) / jump, 0.0, 1.0);
        const double after = serving - idle_ * jump * share;
        const double before = after + idle_ * jump;
        const double alive_before = share * undone_(waiting + before);
        const double alive_after = (1 - share) * undone_(waiting + after);
        alive = alive_before + alive_after;
        both = before * alive_before + after * alive_after;
      } else {
        alive = undone_(waiting + serving);
        both = serving * alive;
      }
      if (lag_ > 0) {
        alive_[i].back() = alive;
        both = serving * interpolate(alive_[i], static_cast<double>(at_.index) - lag_, 1);
      }
      total += sizes.probability * both;
    }
    return c_.d * total;
  }

  double first_small() {
    const double waiting = capped_ - racing_mass_ / 2;
    const double first = partials_[0](racing_mass_);
    const double other = partials_[1](racing_mass_);
    const double first_unfinished = std::max(c_.classes[0].probability * waiting + first, 0.0);
    const double unfinished = std::max(waiting + other, 0.0);
    return (first * unfinished + (c_.d - 1) * other * first_unfinished) *
           power(unfinished, c_.d - 2);
  }

  const Cavity& c_;
  Cursor at_;
  Binomial undone_;
  Binomial unstarted_;
  double idle_;
  double tail_;      // T at the start of the cell
  double capped_;    // the same, held from the first cut on
  double at_delay_;  // the same, held from the delay on too
  double undone_at_edge_;
  double jump_;
  History lone_;
  History racing_;
  History done_;
  std::vector<double> edges_;  // `capped_` at each edge of this level
  std::vector<Partial> partials_;
  std::vector<std::vector<double>> alive_;  // by class and cell: too few others have finished

  // Of the open cell.
  Partial lone_partial_;
  std::array<double, 2> below_{};
  double lag_ = 0;
  double early_ = 0;
  double mass_ = 0;
  double lone_mass_ = 0;
  double racing_mass_ = 0;
  double done_mass_ = 0;
  double next_undone_ = 0;
};

// Solves mass = gain * crossings(mass) by the secant method, from the last cell's mass and slope.
// False if the cell feeds itself faster than it drains.
bool settle(Pass& pass, double gain, double& mass, double& slope) {
  double excess = gain * pass.crossings(mass) - mass;
  for (int attempt = 0; attempt < 50; ++attempt) {
    const double change = -excess / slope;
    if (std::abs(change) <= 1e-13 * std::abs(mass)) return true;
    mass += change;
    const double previous = excess;
    excess = gain * pass.crossings(mass) - mass;
    if (std::abs(previous) <= pass.rounding()) return true;
    const double secant = (excess - previous) / change;
    if (!(secant < 0)) return std::abs(change) <= 1e-9 * std::abs(mass);
    slope = secant;
  }
  return false;
}

}  // namespace

std::vector<double> march(const Cavity& cavity, double rate, double idle, double busy,
                          std::size_t least, std::size_t most) {
  std::vector<double> masses;
  Pass pass(cavity, idle, busy);
  double mass = 0;
  double slope = -1;
  double total = 0;
  while (masses.size() < most) {
    pass.open();
    if (!settle(pass, rate * pass.at().width, mass, slope) || !(pass.tail() > -1)) return {};
    pass.close();
    masses.push_back(mass);
    total += mass;
    const double ahead = std::abs(mass) * static_cast<double>(cavity.grid.window);
    if (masses.size() >= least && ahead <= 1e-12 * total) break;
  }
  return masses;
}

std::vector<double> crossings(const Cavity& cavity, double busy, std::span<const double> masses) {
  std::vector<double> values;
  values.reserve(masses.size());
  Pass pass(cavity, 1 - busy, busy);
  for (const double mass : masses) {
    pass.open();
    values.push_back(pass.crossings(mass));
    pass.close();
  }
  return values;
}

}  // namespace replicaq::theory
