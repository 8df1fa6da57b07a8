// The options that a model uses. Whatever runs only some models lists the features that it
// supports, so a new one is refused until it is listed; see fast_paths.hpp.
#pragma once

#include <cstdint>
#include <initializer_list>

namespace replicaq {

enum class Feature : std::uint8_t {
  // The jobs
  kRenewalArrivals,
  kSlottedArrivals,
  kTrace,
  kTraceColumns,  // the trace gives a size for each candidate
  kIdenticalSizes,
  kSlowdowns,
  kSpeeds,  // of servers, or of job types
  kJobTypes,
  kFewerCandidates,  // a job type has fewer servers than the policy has candidates
  kInitialWork,

  // The policy
  kUnlistedCandidates,  // the rule may take any server
  kStaleView,
  kQuorum,  // a job needs several replicas
  kCancelOnStart,
  kCancelDelay,
  kCancelCost,
  kPatience,
  kHedging,  // after a fixed delay, staggered or not
  kHedgePercentile,
  kHedgeBudget,
  kTimeout,  // whether or not it cancels
  kRetries,

  // The servers
  kOtherDisciplines,  // than FCFS
  kMixedDisciplines,
  kWorkers,
  kCapacity,
  kPauses,

  kCount,  // of those above
};

// A set of features. It has no complement, so that no list can say "all but these".
class Features {
 public:
  constexpr Features() = default;
  constexpr Features(std::initializer_list<Feature> features) {
    for (const Feature feature : features) add(feature);
  }

  constexpr void add(Feature feature) { bits_ |= std::uint64_t{1} << static_cast<int>(feature); }
  [[nodiscard]] constexpr bool covers(Features other) const { return (other.bits_ & ~bits_) == 0; }
  [[nodiscard]] constexpr bool meets(Features other) const { return (other.bits_ & bits_) != 0; }
  [[nodiscard]] constexpr bool has(Feature feature) const { return covers({feature}); }
  constexpr Features operator|(Features other) const {
    other.bits_ |= bits_;
    return other;
  }
  constexpr bool operator==(const Features&) const = default;

 private:
  static_assert(static_cast<int>(Feature::kCount) < 64);
  std::uint64_t bits_ = 0;
};

struct Model;
Features features_of(const Model& model);

}  // namespace replicaq
