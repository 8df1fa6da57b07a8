// The kernels that turn the outcome of Lindley's recursion into sums and bins; see kernels.hpp for
// their contracts.
#pragma once

#include "simd/vector.hpp"

namespace replicaq::simd {

struct Sums {
  Real lost, response, response_squared, waiting, waiting_squared;
  Real useful, wasted, presence, area, fastest, slowest;
};

// The least value that is binned, for the lanes from `lane` on. It differs by lane, so that zeros
// fall in different bins and their counts do not wait for each other.
REPLICAQ_INLINE Real zero_floor(int lane) {
  return kBinFloor * (1 + (ramp() + static_cast<double>(lane)) / 128);
}

REPLICAQ_INLINE Bits bins_of(Real value, double scale, Real floor) {
  return (bits_of(min(max(value * scale, floor), splat(kBinCeiling))) >> kBinShift) - kFirstBinBits;
}

// Adds what a vector of jobs' replicas did, writes when they leave, and returns the first start.
REPLICAQ_INLINE Real add_work(const Outcome& outcome, std::int64_t j, int width, Real arrival,
                              Real done, auto start_of, auto size_of, Sums& sums) {
  const Real zero{};
  const Real never = splat(kNever);
  const Real stop = done + outcome.cancel_delay;
  // Of the replicas that end just as the job is done, the earliest candidates are the needed ones.
  Real wanted = splat(outcome.needed);
  for (int i = 0; outcome.needed > 1 && i < width; ++i) {
    wanted = start_of(i) + size_of(i) < done ? wanted - 1 : wanted;
  }
  Real first_start = never;
  for (int i = 0; i < width; ++i) {
    const Real start = start_of(i);
    const Real finish = start + size_of(i);
    const Real leave = start < never ? min(finish, stop) : size_of(i);
    store(outcome.leave + static_cast<std::int64_t>(i) * outcome.stride + j, leave);
    Real busy = max(leave - start, zero);
    busy += start < stop ? (stop < finish ? splat(outcome.cancel_cost) : zero) : zero;
    const Real tie = finish == done ? wanted : zero;
    const Real useful = finish < done ? busy : (tie > 0 ? busy : zero);
    wanted = tie > 0 ? wanted - 1 : wanted;
    sums.useful += useful;
    sums.wasted += busy - useful;
    sums.presence += leave - arrival;
    sums.area += busy * ((start - arrival) + 0.5 * busy);
    first_start = min(first_start, start);
  }
  return first_start;
}

// The same where all leave at `done`. Their presence then follows from the response times.
REPLICAQ_INLINE Real add_plain_work(int width, Real arrival, Real done, auto start_of, auto size_of,
                                    Sums& sums) {
  Real first_start = start_of(width - 1);
  Real useful = max(done - first_start, Real{});
  Real total = useful;
  Real squares = useful * useful;
  for (int i = width - 2; i >= 0; --i) {
    const Real start = start_of(i);
    const Real busy = max(done - start, Real{});
    useful = start + size_of(i) == done ? busy : useful;
    total += busy;
    squares += busy * busy;
    first_start = min(first_start, start);
  }
  sums.useful += useful;
  if (width > 1) sums.wasted += total - useful;
  sums.area += (done - arrival) * total - 0.5 * squares;
  return first_start;
}

// One vector of jobs, at j. With kEdge, lanes outside [begin, end) count as empty jobs.
template <int kReplicas, bool kPlain, bool kEdge>
REPLICAQ_INLINE void measure_jobs(const Outcome& outcome, std::int64_t j, int begin, int end,
                                  Real floor, Sums& sums, const Binning& binning) {
  const Real zero{};
  const Real never = splat(kNever);
  const Real job = ramp() + static_cast<double>(j);
  const auto inside = [=](Real value, Real otherwise) {
    if constexpr (!kEdge) return value;
    return job >= splat(begin) ? (job < splat(end) ? value : otherwise) : otherwise;
  };
  const auto read = [=](const double* row, std::int64_t i) {
    return inside(load(row + i * outcome.stride + j), zero);
  };
  const int width = kReplicas ? kReplicas : outcome.width;
  const Real arrival = read(outcome.arrival, 0);
  const Real done = read(outcome.done, 0);
  Real response = done - arrival;
  const auto start_of = [=](int i) { return read(outcome.start, i); };
  const auto size_of = [=](int i) { return read(outcome.size, i); };
  const Real first_start =
      kPlain ? add_plain_work(width, arrival, done, start_of, size_of, sums)
             : add_work(outcome, j, width, arrival, done, start_of, size_of, sums);
  Real waiting = first_start - arrival;
  Bits response_bin = bins_of(response, outcome.bin_scale, floor);
  Bits waiting_bin = bins_of(waiting, outcome.bin_scale, floor);
  sums.fastest = min(sums.fastest, inside(response, never));
  if constexpr (!kPlain) {
    const Real ignored = real_of(Bits{} + kIgnoredBin);
    response_bin = bits_of(done < never ? real_of(response_bin) : ignored);
    waiting_bin = bits_of(done < never ? real_of(waiting_bin) : ignored);
    response = done < never ? response : zero;
    waiting = done < never ? waiting : zero;
    sums.lost += done < never ? zero : splat(1);
  }
  store(binning.response_bins + j, response_bin);
  store(binning.waiting_bins + j, waiting_bin);
  sums.slowest = max(sums.slowest, response);
  sums.response += response;
  sums.response_squared += response * response;
  sums.waiting += waiting;
  sums.waiting_squared += waiting * waiting;
}

template <int kReplicas, bool kPlain>
static void measure_as(const Outcome& given, int begin, int end, LaneSums& lanes,
                       const Binning binning) {
  const Outcome outcome = given;  // a copy cannot alias the output, so it stays in registers
  const auto count = [=](std::int64_t first, int jobs) {
    for (int k = 0; binning.response_counts && k < jobs; ++k) {
      ++binning.response_counts[binning.response_bins[first + k]];
      ++binning.waiting_counts[binning.waiting_bins[first + k]];
    }
  };
  for (int lane = 0; lane < kLanes; lane += kWidth) {
    const Real floor = zero_floor(lane);
    Sums sums{};
    const auto each_sum = [&](auto visit) {
      visit(sums.lost, lanes.lost);
      visit(sums.response, lanes.response);
      visit(sums.response_squared, lanes.response_squared);
      visit(sums.waiting, lanes.waiting);
      visit(sums.waiting_squared, lanes.waiting_squared);
      visit(sums.useful, lanes.useful);
      visit(sums.wasted, lanes.wasted);
      visit(sums.presence, lanes.presence);
      visit(sums.area, lanes.area);
      visit(sums.fastest, lanes.fastest);
      visit(sums.slowest, lanes.slowest);
    };
    each_sum([lane](Real& sum, const double* kept) { sum = load(kept + lane); });
    const auto edge = [&](std::int64_t j) __attribute__((always_inline)) {
      measure_jobs<kReplicas, kPlain, true>(outcome, j, begin, end, floor, sums, binning);
      for (std::int64_t k = j < begin ? begin : j; k < j + kWidth && k < end; ++k) count(k, 1);
    };
    std::int64_t j = begin / kLanes * kLanes + lane;
    if (j < begin) {
      edge(j);
      j += kLanes;
    }
    // Counting is cheap among the arithmetic, if it need not wait for the bins.
    constexpr std::int64_t kCountingLag = std::int64_t{4} * kLanes;
    const std::int64_t counting_from = j + kCountingLag;
    for (; j + kWidth <= end; j += kLanes) {
      measure_jobs<kReplicas, kPlain, false>(outcome, j, begin, end, floor, sums, binning);
      if (j >= counting_from) count(j - kCountingLag, kWidth);
    }
    for (auto k = (j < counting_from ? counting_from : j) - kCountingLag; k < j; k += kLanes)
      count(k, kWidth);
    if (j < end) edge(j);
    if constexpr (kPlain) sums.presence = sums.response * static_cast<double>(outcome.width);
    each_sum([lane](const Real& sum, double* kept) { store(kept + lane, sum); });
  }
}

static void measure(const Outcome& outcome, int begin, int end, LaneSums& lanes,
                    const Binning& binning) {
  auto* chosen = outcome.plain ? measure_as<0, true> : measure_as<0, false>;
  if (outcome.width == 2) chosen = outcome.plain ? measure_as<2, true> : measure_as<2, false>;
  if (outcome.width == 1) chosen = outcome.plain ? measure_as<1, true> : measure_as<1, false>;
  chosen(outcome, begin, end, lanes, binning);
}

static void bins(const double* values, int n, double scale, std::uint64_t* out) {
  for (int i = 0; i < n; i += kWidth) {
    store(out + i, bins_of(load(values + i), scale, zero_floor(i % kLanes)));
  }
}

// Lists the jobs in [begin, end) whose bits are set in lanes_of(j), for rows of kLanes jobs.
REPLICAQ_INLINE int list_jobs(int begin, int end, int* jobs, auto lanes_of) {
  // Few are found, so the rows that have one are listed first, without a branch.
  std::uint32_t rows[kBlock / kLanes + 1];
  std::int64_t listed = 0;
#pragma GCC unroll 4
  for (std::int64_t j = begin - begin % kLanes; j < end; j += kLanes) {
    const unsigned lanes = lanes_of(j);
    rows[listed] = j << kLanes | lanes;
    listed += static_cast<int>(lanes != 0);
  }
  int count = 0;
  for (std::int64_t k = 0; k < listed; ++k) {
    for (unsigned lanes = rows[k] % (1 << kLanes); lanes != 0; lanes &= lanes - 1) {
      const int j = static_cast<int>(rows[k] >> kLanes) + __builtin_ctz(lanes);
      if (j >= begin && j < end) jobs[count++] = j;
    }
  }
  return count;
}

static int outlasting(const double* leave, const std::uint32_t* server, int begin, int end,
                      double time, std::uint32_t servers, int* jobs) {
  // Long before a count no replica lasts until it, which is quicker to see than which ones do.
  Real latest[kLanes / kWidth] = {};
  for (int j = begin / kLanes * kLanes; j < end; j += kLanes) {
    for (std::int64_t part = 0; part < kLanes / kWidth; ++part) {
      latest[part] = max(latest[part], load(leave + j + part * kWidth));
    }
  }
  unsigned any = 0;
  for (const Real part : latest) any |= less_mask(splat(time), part);
  if (any == 0) return 0;

  return list_jobs(begin, end, jobs, [=](std::int64_t j) {
    unsigned lanes = 0;
    for (int i = 0; i < kLanes; i += kWidth) {
      lanes |= less_mask(splat(time), load(leave + j + i)) << i;
    }
    return lanes & lanes_below(server + j, servers);
  });
}

static int outlasting_at_few(const double* leave, const std::uint32_t* server, int begin, int end,
                             double time, std::uint32_t servers, int* jobs) {
  const int found =
      list_jobs(begin, end, jobs, [=](std::int64_t j) { return lanes_below(server + j, servers); });
  int count = 0;
  for (int k = 0; k < found; ++k) {
    jobs[count] = jobs[k];
    count += static_cast<int>(leave[jobs[k]] > time);
  }
  return count;
}

static void backlog(const double* free, std::uint32_t n, double time, double* sums) {
  Real first[kLanes / kWidth] = {};
  Real second[kLanes / kWidth] = {};
  for (std::uint32_t i = 0; i < n; i += kLanes) {
    for (std::int64_t part = 0; part < kLanes / kWidth; ++part) {
      const Real workload = max(load(free + i + part * kWidth) - time, Real{});
      first[part] += workload;
      second[part] += workload * workload;
    }
  }
  sums[0] = sums[1] = 0;
  for (int lane = 0; lane < kLanes; ++lane) {
    sums[0] += first[lane / kWidth][lane % kWidth];
    sums[1] += second[lane / kWidth][lane % kWidth];
  }
}

}  // namespace replicaq::simd
