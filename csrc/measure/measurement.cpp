#include "measure/measurement.hpp"

#include <utility>

namespace replicaq {

namespace {

// Most bins are empty, and are only read.
void move_counts(std::uint64_t* from, std::uint64_t* to) {
  constexpr int kRun = 32;
  for (int first = 0; first < kBins; first += kRun) {
    std::uint64_t any = 0;
    for (int bin = first; bin < first + kRun; ++bin) any |= from[bin];
    if (any == 0) continue;
    for (int bin = first; bin < first + kRun; ++bin) to[bin] += std::exchange(from[bin], 0);
  }
}

}  // namespace

void OwnCounts::divert(Measurement& measurement) {
  response_counts_ = std::exchange(measurement.response_counts, counts_.data());
  waiting_counts_ = std::exchange(measurement.waiting_counts, &counts_[kBins]);
}

void OwnCounts::hand_in() {
  if (!response_counts_) return;
  move_counts(counts_.data(), std::exchange(response_counts_, nullptr));
  move_counts(&counts_[kBins], waiting_counts_);
}

}  // namespace replicaq
