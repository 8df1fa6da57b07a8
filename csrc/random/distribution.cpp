#include "random/distribution.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

namespace replicaq {

namespace {

// Up to here a product of uniforms cannot underflow, and beats rejection.
constexpr double kMostErlangPhases = 12;

template <class T>
struct alignas(64) Scratch : std::array<T, kBlockRoom> {};

}  // namespace

Distribution::Distribution(std::string_view kind, std::vector<double> parameters,
                           const std::vector<double>& weights, std::vector<Distribution> parts,
                           double scale, double shift)
    : parameters_(std::move(parameters)), parts_(std::move(parts)), scale_(scale), shift_(shift) {
  constexpr std::array<std::string_view, 15> kNames{
      "constant",  "uniform",    "exponential",      "gamma",     "weibull",
      "lognormal", "pareto",     "hyperexponential", "discrete",  "empirical",
      "mixture",   "phase_type", "quantiles",        "histogram", "piecewise_lognormal"};
  const auto index = std::ranges::find(kNames, kind) - kNames.begin();
  if (index == std::ssize(kNames)) throw std::invalid_argument("unknown kind of distribution");
  kind_ = static_cast<Kind>(index);

  const std::size_t row = kind_ == Kind::kPhaseType ? parameters_.size() + 1 : weights.size();
  for (std::size_t first = 0; first < weights.size(); first += row) {
    choices_.emplace_back(std::span(weights).subspan(first, row));
  }
  // These two keep what their formulas use: the variance of the logarithm, and the tail at the
  // bound.
  if (kind_ == Kind::kLogNormal) parameters_ = {std::log1p(parameters_.at(0))};
  if (kind_ == Kind::kPareto) parameters_[1] = std::pow(parameters_.at(1), -parameters_[0]);
}

void Distribution::fill(Stream& stream, double* out, int n, const Lookups& lookups) const {
  const Kernels& run = kernels();
  const double* p = parameters_.data();
  const auto from_uniforms = [&](auto value_of) {
    run.uniform(stream, out, n, 1, 0);
    for (int i = 0; i < n; ++i) out[i] = value_of(out[i]);
  };
  const auto erlang = [&](int phases) {
    run.erlang(stream, out, n, phases, scale_, lookups);
    if (const double shift = shift_; shift != 0) {
      for (int i = 0; i < n; ++i) out[i] += shift;
    }
  };
  switch (kind_) {
    case Kind::kConstant:
      std::fill_n(out, n, shift_ + scale_);
      return;
    case Kind::kUniform:
      run.uniform(stream, out, n, scale_, shift_);
      return;
    case Kind::kExponential:
      erlang(1);
      return;
    case Kind::kWeibull:
      run.erlang(stream, out, n, 1, 1, {});
      run.log(out, n);
      run.exp(out, n, 1 / p[0], 0, scale_, shift_);
      return;
    case Kind::kLogNormal:
      run.normal(stream, out, n);
      run.exp(out, n, std::sqrt(p[0]), -p[0] / 2, scale_, shift_);
      return;
    case Kind::kPiecewiseLogNormal:
      run.normal(stream, out, n);
      apply_broken_line(out, n);
      run.exp(out, n, 1, 0, scale_, shift_);
      return;
    case Kind::kPareto:
      run.uniform(stream, out, n, 1 - p[1], p[1]);
      run.log(out, n);
      run.exp(out, n, -1 / p[0], 0, scale_, shift_);
      return;
    case Kind::kGamma:
      if (p[0] <= kMostErlangPhases && p[0] == std::floor(p[0])) {
        erlang(static_cast<int>(p[0]));
        return;
      }
      fill_gamma(stream, out, n);
      break;
    case Kind::kHyperExponential:
      run.hyperexponential(stream, out, n, p[0], p[1], p[2]);
      break;
    case Kind::kDiscrete:
      from_uniforms([&](double u) { return p[choices_[0].pick(u)]; });
      break;
    case Kind::kEmpirical:
      from_uniforms([&](double u) { return p[scale_to(u, parameters_.size())]; });
      break;
    case Kind::kQuantiles:
      from_uniforms([&](double u) { return quantile(u); });
      break;
    case Kind::kHistogram:
      fill_histogram(stream, out, n);
      break;
    case Kind::kMixture:
      fill_mixture(stream, out, n);
      break;
    case Kind::kPhaseType:
      fill_phase_type(stream, out, n);
      break;
  }
  if (scale_ != 1 || shift_ != 0) {
    for (int i = 0; i < n; ++i) out[i] = earlier(shift_ + scale_ * out[i], kLongest);
  }
}

void Distribution::fill_gamma(Stream& stream, double* out, int n) const {
  const double shape = parameters_[0];
  Scratch<double> trials;
  for (int filled = 0; filled < n;) {
    const int wanted = n - filled;
    kernels().gamma_trials(stream, trials.data(), wanted, shape < 1 ? shape + 1 : shape);
    for (int i = 0; i < wanted; ++i) {
      out[filled] = trials[i];
      filled += static_cast<int>(trials[i] >= 0);
    }
  }
  if (shape < 1) {  // Gamma(a) is Gamma(a + 1) * U^(1/a)
    kernels().erlang(stream, trials.data(), n, 1, 1, {});
    kernels().exp(trials.data(), n, -1 / shape, 0, 1, 0);
    for (int i = 0; i < n; ++i) out[i] *= trials[i];
  }
}

// Each part that was chosen fills its share of the block at once.
void Distribution::fill_mixture(Stream& stream, double* out, int n) const {
  Scratch<double> drawn;
  Scratch<std::uint32_t> part;
  Scratch<int> open;
  Scratch<int> share;
  kernels().uniform(stream, drawn.data(), n, 1, 0);
  for (int i = 0; i < n; ++i) part[i] = choices_[0].pick(drawn[i]);
  std::iota(open.begin(), open.begin() + n, 0);
  while (n > 0) {
    const std::uint32_t chosen = part[open[0]];
    int taken = 0;
    int left = 0;
    for (int i = 0; i < n; ++i) {
      const int place = open[i];
      share[taken] = open[left] = place;
      taken += static_cast<int>(part[place] == chosen);
      left += static_cast<int>(part[place] != chosen);
    }
    parts_[chosen].fill(stream, drawn.data(), taken);
    for (int i = 0; i < taken; ++i) out[share[i]] = drawn[i];
    n = left;
  }
}

// All chains of the block jump together, and the absorbed ones drop out.
void Distribution::fill_phase_type(Stream& stream, double* out, int n) const {
  const auto absorbed = static_cast<std::uint32_t>(parameters_.size());
  Scratch<double> stay;
  Scratch<double> jump;
  Scratch<std::uint32_t> phase;
  Scratch<int> place;
  kernels().uniform(stream, jump.data(), n, 1, 0);
  for (int i = 0; i < n; ++i) {
    phase[i] = std::min(choices_[absorbed].pick(jump[i]), absorbed - 1);
    place[i] = i;
    out[i] = 0;
  }
  while (n > 0) {
    kernels().erlang(stream, stay.data(), n, 1, 1, {});
    kernels().uniform(stream, jump.data(), n, 1, 0);
    int left = 0;
    for (int i = 0; i < n; ++i) {
      out[place[i]] += stay[i] * parameters_[phase[i]];
      phase[i] = choices_[phase[i]].pick(jump[i]);
    }
    for (int i = 0; i < n; ++i) {
      const std::uint32_t next = phase[i];
      place[left] = place[i];
      phase[left] = next;
      left += static_cast<int>(next != absorbed);
    }
    n = left;
  }
}

void Distribution::fill_histogram(Stream& stream, double* out, int n) const {
  Scratch<double> within;
  kernels().uniform(stream, out, n, 1, 0);
  kernels().uniform(stream, within.data(), n, 1, 0);
  for (int i = 0; i < n; ++i) {
    const double* edge = &parameters_[choices_[0].pick(out[i])];
    out[i] = edge[0] + (edge[1] - edge[0]) * within[i];
  }
}

// Maps normal scores through the broken line. The search for a piece has no branch to mispredict.
void Distribution::apply_broken_line(double* scores, int n) const {
  const std::size_t pieces = (parameters_.size() + 1) / 3;
  const double* joints = parameters_.data();
  const double* intercepts = joints + pieces - 1;
  const double* slopes = intercepts + pieces;
  for (int i = 0; i < n; ++i) {
    std::size_t piece = 0;
    for (std::size_t left = pieces; left > 1; left -= left / 2) {
      piece += static_cast<std::size_t>(scores[i] > joints[piece + left / 2 - 1]) * (left / 2);
    }
    scores[i] = intercepts[piece] + slopes[piece] * scores[i];
  }
}

// The table holds the lower half of the quantile function and then the upper, each at 128 tail
// probabilities to an octave from 2^-53 to 1/2. So a probability's leading bits are its index.
double Distribution::quantile(double uniform) const {
  // Of a double's 52 bits of fraction, 7 choose among an octave's cells and the rest interpolate.
  constexpr int kShift = 45;
  constexpr std::uint64_t kFirstCell = std::uint64_t{1023 - 53} << 7;  // the leading bits of 2^-53
  const auto bits = std::bit_cast<std::uint64_t>(earlier(uniform, 1 - uniform));
  const std::size_t half = static_cast<std::size_t>(uniform > 0.5) * (parameters_.size() / 2);
  const double* cell = &parameters_[half + (bits >> kShift) - kFirstCell];
  const auto rest = static_cast<std::int64_t>(bits & ((std::uint64_t{1} << kShift) - 1));
  return earlier(cell[0] + (cell[1] - cell[0]) * (static_cast<double>(rest) * 0x1p-45), kLongest);
}

}  // namespace replicaq
