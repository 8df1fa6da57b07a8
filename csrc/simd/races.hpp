// The recursion for jobs whose replicas race until enough are done, with a job in each lane; see
// kernels.hpp for its contract.
#pragma once

#include "simd/vector.hpp"

namespace replicaq::simd {

// The rank-th least of `count` values, by a network that keeps only the least so far, in order.
// kRank is 0 if the rank is known only at run time; the others stay in registers.
template <int kRank>
static Real select_as(const Real* values, int count, int given_rank) {
  const int rank = kRank ? kRank : given_rank;
  Real least[kRank ? kRank : kMostRacing];
  for (int k = 0; k < rank; ++k) least[k] = splat(__builtin_inf());
  for (int i = 0; i < count; ++i) {
    for (int k = rank - 1; k > 0; --k) least[k] = min(least[k], max(least[k - 1], values[i]));
    least[0] = min(least[0], values[i]);
  }
  return least[rank - 1];
}

static void lindley_races(const Jobs& given, const Race& rule, double* free, int begin, int end,
                          bool fetches) {
  constexpr decltype(&select_as<0>) kSelections[] = {select_as<0>, select_as<1>, select_as<2>,
                                                     select_as<3>, select_as<4>, select_as<5>,
                                                     select_as<6>, select_as<7>, select_as<8>};
  const Jobs jobs = given;
  const auto [needed, delay, cost] = rule;
  const auto select = kSelections[needed <= 8 ? needed : 0];
  const std::int64_t stride = jobs.stride;
  const int width = jobs.width;
  Real seen[kMostRacing], ends[kMostRacing], after[kMostRacing];
  for (std::int64_t j = begin; j < end;) {
    const Real arrival = load(jobs.arrival + j);
    for (std::int64_t i = 0; i < width; ++i) {
      const std::uint32_t* row = jobs.server + i * stride + j;
      for (int k = 0; fetches && k < kWidth; ++k) __builtin_prefetch(free + row[kLanes + k], 0, 2);
      seen[i] = gather(free, row);
      const Real start = max(seen[i], arrival);
      store(jobs.start + i * stride + j, start);
      ends[i] = start + load(jobs.size + i * stride + j);
    }
    const Real done = select(ends, width, needed);
    store(jobs.done + j, done);
    const Real stop = done + delay;
    for (std::int64_t i = 0; i < width; ++i) {
      Real until = min(ends[i], stop);
      if (cost > 0) {
        until += max(seen[i], arrival) < stop ? (stop < ends[i] ? splat(cost) : Real{}) : Real{};
      }
      after[i] = max(seen[i], until);
    }

    // The jobs take effect in turn. One whose server an earlier lane has changed begins anew.
    const std::int64_t lanes = end - j < kWidth ? end - j : kWidth;
    for (std::int64_t k = 0; k < lanes; ++k, ++j) {
      const std::uint32_t* server = jobs.server + j;
      std::int64_t i = 0;
      for (; i < width; ++i) {
        double& time = free[server[i * stride]];
        if (load<std::uint64_t>(&time) != load<std::uint64_t>(lane_of(seen[i], k))) break;
        time = load<double>(lane_of(after[i], k));
      }
      if (i == width) continue;
      while (i-- > 0) free[server[i * stride]] = load<double>(lane_of(seen[i], k));
      break;
    }
  }
}

}  // namespace replicaq::simd
