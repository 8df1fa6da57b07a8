#include "parallelqueue/variates.hpp"

#include <array>
#include <numbers>
#include <stdexcept>
#include <utility>

namespace replicaq::parallelqueue {

namespace {

using Arguments = const std::vector<double>&;
using std::numbers::e;
using std::numbers::pi;
constexpr double kTurn = 2 * pi;

double exponential(Generator& g) { return -std::log(1 - g.uniform()); }

// Kinderman and Monahan's ratio of uniforms.
double normal(Generator& g, double mean, double deviation) {
  const double width = 4 * std::exp(-0.5) / std::numbers::sqrt2;
  for (;;) {
    const double across = g.uniform();
    const double up = 1 - g.uniform();
    const double ratio = width * (across - 0.5) / up;
    if (ratio * ratio / 4 <= -std::log(up)) return mean + ratio * deviation;
  }
}

// Box and Muller.
double gauss(Generator& g, Arguments a) {
  if (const auto spare = std::exchange(g.spare_normal, std::nullopt)) return a[0] + *spare * a[1];
  const double angle = g.uniform() * kTurn;
  const double radius = std::sqrt(2 * exponential(g));
  // Read twice, or the compiler would call sincos, which need not round as sin and cos do.
  const volatile double same_angle = angle;
  g.spare_normal = std::sin(same_angle) * radius;
  return a[0] + std::cos(angle) * radius * a[1];
}

// Cheng's algorithm GB.
double gamma_above_one(Generator& g, double shape) {
  const double root = std::sqrt(2 * shape - 1);
  for (;;) {
    const double first = g.uniform();
    if (first <= 1e-7 || first >= 0.9999999) continue;
    const double second = 1 - g.uniform();
    const double logit = std::log(first / (1 - first)) / root;
    const double value = shape * std::exp(logit);
    const double height = first * first * second;
    const double bound = shape - std::log(4.0) + (shape + root) * logit - value;
    if (bound + (1 + std::log(4.5)) - 4.5 * height >= 0 || bound >= std::log(height)) return value;
  }
}

// Ahrens and Dieter's algorithm GS.
double gamma_below_one(Generator& g, double shape) {
  const double mass = (e + shape) / e;
  for (;;) {
    const double point = mass * g.uniform();
    const bool tail = point > 1;
    const double value = tail ? -std::log((mass - point) / shape) : std::pow(point, 1 / shape);
    if (g.uniform() <= (tail ? std::pow(value, shape - 1) : std::exp(-value))) return value;
  }
}

double gamma(Generator& g, double shape) {
  if (shape == 1) return exponential(g);
  return shape > 1 ? gamma_above_one(g, shape) : gamma_below_one(g, shape);
}

double beta(Generator& g, Arguments a) {
  const double part = gamma(g, a[0]);
  return part == 0 ? 0 : part / (part + gamma(g, a[1]));
}

// The third argument is the share of the mass below the mode.
double triangular(Generator& g, Arguments a) {
  const double point = g.uniform();
  if (point > a[2]) return a[1] + (a[0] - a[1]) * std::sqrt((1 - point) * (1 - a[2]));
  return a[0] + (a[1] - a[0]) * std::sqrt(point * a[2]);
}

// Best and Fisher.
double von_mises(Generator& g, Arguments a) {
  if (a[1] <= 1e-6) return kTurn * g.uniform();
  const double half = 0.5 / a[1];
  const double envelope = half + std::sqrt(1 + half * half);
  for (;;) {
    const double cosine = std::cos(pi * g.uniform());
    const double ratio = cosine / (envelope + cosine);
    const double height = g.uniform();
    if (height >= 1 - ratio * ratio && height > (1 - ratio) * std::exp(ratio)) continue;
    const double inverse = 1 / envelope;
    const double offset = std::acos((inverse + cosine) / (1 + inverse * cosine));
    const double angle = std::fmod(g.uniform() > 0.5 ? a[0] + offset : a[0] - offset, kTurn);
    return angle < 0 ? angle + kTurn : angle;
  }
}

// Devroye's sum of geometric gaps.
double binomial_by_gaps(Generator& g, double trials, double chance) {
  const double scale = std::log2(1 - chance);
  double successes = 0;
  for (double used = 0; scale != 0; ++successes) {
    used += std::floor(std::log2(g.uniform()) / scale) + 1;
    if (used > trials) break;
  }
  return successes;
}

// Hörmann's algorithm BTRS.
double binomial_by_rejection(Generator& g, double trials, double chance) {
  const double deviation = std::sqrt(trials * chance * (1 - chance));
  const double slope = 1.15 + 2.53 * deviation;
  const double tail = -0.0873 + 0.0248 * slope + 0.01 * chance;
  for (;;) {
    const double centred = g.uniform() - 0.5;
    const double edge = 0.5 - std::abs(centred);
    const double count = std::floor((2 * tail / edge + slope) * centred + (trials * chance + 0.5));
    if (count < 0 || count > trials) continue;
    double height = g.uniform();
    if (edge >= 0.07 && height <= 0.92 - 4.2 / slope) return count;
    height *= (2.83 + 5.1 / slope) * deviation / (tail / (edge * edge) + slope);
    const double mode = std::floor((trials + 1) * chance);
    const double bound = g.log_gamma(mode + 1) + g.log_gamma(trials - mode + 1) -
                         g.log_gamma(count + 1) - g.log_gamma(trials - count + 1) +
                         (count - mode) * std::log(chance / (1 - chance));
    if (std::log(height) <= bound) return count;
  }
}

double binomial(Generator& g, Arguments a) {
  const double trials = a[0];
  if (a[1] == 0 || a[1] == 1) return trials * a[1];
  if (trials == 1) return g.uniform() < a[1] ? 1 : 0;
  const double chance = a[1] > 0.5 ? 1 - a[1] : a[1];
  const double count = trials * chance < 10 ? binomial_by_gaps(g, trials, chance)
                                            : binomial_by_rejection(g, trials, chance);
  return a[1] > 0.5 ? trials - count : count;
}

struct Named {
  std::string_view name;
  std::size_t arguments;  // at least
  Variate::Draw draw;
};

constexpr std::array<Named, 14> kVariates{{
    {"betavariate", 2, beta},
    {"binomialvariate", 2, binomial},
    {"choice", 1, [](Generator& g, Arguments a) { return a[g.below(a.size())]; }},
    {"expovariate", 1, [](Generator& g, Arguments a) { return exponential(g) / a[0]; }},
    {"gammavariate", 2, [](Generator& g, Arguments a) { return gamma(g, a[0]) * a[1]; }},
    {"gauss", 2, gauss},
    {"lognormvariate", 2,
     [](Generator& g, Arguments a) { return std::exp(normal(g, a[0], a[1])); }},
    {"normalvariate", 2, [](Generator& g, Arguments a) { return normal(g, a[0], a[1]); }},
    {"paretovariate", 1,
     [](Generator& g, Arguments a) { return std::pow(1 - g.uniform(), -1 / a[0]); }},
    // The first value, the step, and the number of values.
    {"randrange", 3,
     [](Generator& g, Arguments a) {
       return a[0] + a[1] * g.below(static_cast<std::uint32_t>(a[2]));
     }},
    {"triangular", 3, triangular},
    {"uniform", 2, [](Generator& g, Arguments a) { return a[0] + (a[1] - a[0]) * g.uniform(); }},
    {"vonmisesvariate", 2, von_mises},
    {"weibullvariate", 2,
     [](Generator& g, Arguments a) { return a[0] * std::pow(exponential(g), 1 / a[1]); }},
}};

}  // namespace

Variate::Variate(std::string_view name, std::vector<double> arguments)
    : arguments_(std::move(arguments)) {
  for (const Named& named : kVariates) {
    if (named.name == name && arguments_.size() >= named.arguments) draw_ = named.draw;
  }
  if (draw_ == nullptr) throw std::invalid_argument("unknown distribution");
}

}  // namespace replicaq::parallelqueue
