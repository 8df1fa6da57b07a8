// Each function here unpacks a part of the model into all of its fields. A new field therefore
// stops the build, until it is given a feature or is named as needing none.
#include "model/features.hpp"

#include <stdexcept>

#include "model/model.hpp"

namespace replicaq {

namespace {

Features feature_if(bool used, Feature feature) { return used ? Features{feature} : Features(); }

Features features_in(ArrivalProcess arrivals) {
  switch (arrivals) {
    case ArrivalProcess::kRenewal:
      return {Feature::kRenewalArrivals};
    case ArrivalProcess::kSlotted:
      return {Feature::kSlottedArrivals};
    case ArrivalProcess::kTrace:
      return {Feature::kTrace};
  }
  throw std::invalid_argument("unknown arrival process");
}

Features features_in(Replicas replicas) {
  switch (replicas) {
    case Replicas::kIid:
      return {};
    case Replicas::kIdentical:
      return {Feature::kIdenticalSizes};
    case Replicas::kSlowdown:
      return {Feature::kSlowdowns};
  }
  throw std::invalid_argument("unknown relation between the sizes of replicas");
}

Features features_in(const Trace& trace) {
  const auto& [times, sizes, servers, stretch] = trace;
  return feature_if(sizes.size() > times.size(), Feature::kTraceColumns);
}

Features features_in(const JobTypes& types, std::uint32_t candidates) {
  const auto& [choice, first, servers, speeds, sorted, sorted_speeds] = types;
  Features used = feature_if(!first.empty(), Feature::kJobTypes) |
                  feature_if(!speeds.empty(), Feature::kSpeeds);
  for (std::uint32_t type = 0; type < types.count(); ++type) {
    if (first[type + 1] - first[type] < candidates) used.add(Feature::kFewerCandidates);
  }
  return used;
}

// A feature that is added here also belongs in Cancellation::plain().
Features features_in(const Cancellation& cancellation) {
  const auto& [needed, on_start, delay, cost, first_patience, other_patience] = cancellation;
  return feature_if(needed > 1, Feature::kQuorum) | feature_if(on_start, Feature::kCancelOnStart) |
         feature_if(delay > 0, Feature::kCancelDelay) | feature_if(cost > 0, Feature::kCancelCost) |
         feature_if(cancellation.timed(), Feature::kPatience);
}

Features features_in(const Hedging& hedging) {
  const auto& [active, delay, quantile, stagger, budget, burst, attempts, group] = hedging;
  return feature_if(active, Feature::kHedging) |
         feature_if(quantile > 0, Feature::kHedgePercentile) |
         feature_if(budget < kInfinity, Feature::kHedgeBudget);
}

Features features_in(const Timeout& timeout) {
  const auto& [after, retries, backoff, cancel] = timeout;
  return feature_if(after < kInfinity, Feature::kTimeout) |
         feature_if(retries > 0, Feature::kRetries);
}

Features features_in(const Pauses& pauses) {
  const auto& [every, length, cycle, grid, binary_grid] = pauses;
  return feature_if(cycle > 0, Feature::kPauses);
}

}  // namespace

Features features_of(const Model& model) {
  // Rules are not features: a fast path names those that it runs, or is compiled for each.
  const auto& [servers, candidates, rule, user_rule, cancellation, hedging, timeout, refresh,
               arrivals, interarrival, slot, trace, service, replicas, slowdown, speeds, types,
               orders, order_of, workers, capacity, pauses, initial, rate, service_time] = model;
  const Features of_jobs = features_in(arrivals) | features_in(trace) | features_in(replicas) |
                           features_in(types, candidates) |
                           feature_if(!speeds.empty(), Feature::kSpeeds) |
                           feature_if(!initial.empty(), Feature::kInitialWork);
  const Features of_policy = features_in(cancellation) | features_in(hedging) |
                             features_in(timeout) |
                             feature_if(candidates == 0, Feature::kUnlistedCandidates) |
                             feature_if(refresh > 0, Feature::kStaleView);
  const Features of_servers = features_in(pauses) |
                              feature_if(!model.all_fcfs(), Feature::kOtherDisciplines) |
                              feature_if(orders.size() > 1, Feature::kMixedDisciplines) |
                              feature_if(!workers.empty(), Feature::kWorkers) |
                              feature_if(!capacity.empty(), Feature::kCapacity);
  return of_jobs | of_policy | of_servers;
}

}  // namespace replicaq
