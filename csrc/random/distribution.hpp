// Draws from a distribution of sizes or times. It is immutable, so replications share it.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "random/alias.hpp"
#include "simd/kernels.hpp"

namespace replicaq {

// The room that a buffer for a block of variates needs.
inline constexpr int kBlockRoom = kBlock + 16;

// shift + scale * a variate of one of these kinds, with [parameters] and {weights}:
//   constant, uniform, exponential     1, uniform in (0, 1), and exponential of mean 1
//   gamma [shape], weibull [shape]     of scale 1
//   lognormal [scv]                    of mean 1
//   pareto [shape, bound]              from 1 up to the bound, which may be infinite
//   hyperexponential [p, mean, other]  the first mean with probability p
//   discrete [values] {probabilities}, empirical [values], mixture {probabilities} of its parts
//   phase_type [mean stays] {rows}     jump probabilities with absorption last; then those of
//   starting histogram [edges] {probabilities}  uniform within each bin piecewise_lognormal
//   [joints, intercepts, slopes]
//                                      exp of a broken line at a normal variate
//   quantiles [table]                  see quantile() in distribution.cpp
class Distribution {
 public:
  Distribution() = default;
  Distribution(std::string_view kind, std::vector<double> parameters,
               const std::vector<double>& weights, std::vector<Distribution> parts, double scale,
               double shift);

  // Draws n <= kBlock variates. `out` needs room for n rounded up to a multiple of 16.
  // Some distributions prefetch the lookups meanwhile.
  void fill(Stream& stream, double* out, int n, const Lookups& lookups = {}) const;

 private:
  enum class Kind : std::uint8_t {
    kConstant,
    kUniform,
    kExponential,
    kGamma,
    kWeibull,
    kLogNormal,
    kPareto,
    kHyperExponential,
    kDiscrete,
    kEmpirical,
    kMixture,
    kPhaseType,
    kQuantiles,
    kHistogram,
    kPiecewiseLogNormal,
  };

  void fill_gamma(Stream& stream, double* out, int n) const;
  void fill_mixture(Stream& stream, double* out, int n) const;
  void fill_phase_type(Stream& stream, double* out, int n) const;
  void fill_histogram(Stream& stream, double* out, int n) const;
  void apply_broken_line(double* scores, int n) const;
  [[nodiscard]] double quantile(double uniform) const;

  Kind kind_ = Kind::kConstant;
  std::vector<double> parameters_;
  std::vector<Alias> choices_;
  std::vector<Distribution> parts_;
  double scale_ = 1;
  double shift_ = 0;
};

}  // namespace replicaq
