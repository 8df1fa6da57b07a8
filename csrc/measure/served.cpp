#include "measure/served.hpp"

#include <algorithm>
#include <span>
#include <utility>

namespace replicaq {

void ServedJobs::enter(Statistics& statistics) {
  const std::size_t count = std::exchange(count_, 0);
  std::array<std::uint64_t, kRoom> response_bins, waiting_bins;
  kernels().bins(responses_.data(), static_cast<int>(count), bin_scale_, response_bins.data());
  kernels().bins(waits_.data(), static_cast<int>(count), bin_scale_, waiting_bins.data());
  std::uint8_t oldest = Statistics::kEarly;
  std::uint8_t newest = 0;
  for (std::size_t i = 0; i < count; ++i) {
    oldest = std::min(oldest, slots_[i]);
    newest = std::max(newest, slots_[i]);
  }
  for (std::size_t i = 0; i < count; ++i) {
    const double response = responses_[i];
    const double waiting = waits_[i];
    Batch& batch = statistics.batch(static_cast<Statistics::Slot>(slots_[i]));
    batch.served += 1;
    batch.response += response;
    batch.response_squared += response * response;
    batch.waiting += waiting;
    batch.waiting_squared += waiting * waiting;
  }
  if (count == 0) return;

  // Most are of the newest epoch, whose tables and extremes are then at hand.
  Epoch& epoch = statistics.epoch(static_cast<Statistics::Slot>(newest));
  std::uint8_t first = newest;
  while (first > oldest && &statistics.epoch(static_cast<Statistics::Slot>(first - 1)) == &epoch)
    --first;
  std::uint64_t* const response_table = epoch.response.table();
  std::uint64_t* const waiting_table = epoch.waiting.table();
  if (!response_table || !waiting_table) first = Statistics::kEarly;
  double fastest = kNever;
  double slowest = 0;
  for (std::size_t i = 0; i < count; ++i) {
    if (slots_[i] >= first) [[likely]] {
      ++response_table[response_bins[i]];
      ++waiting_table[waiting_bins[i]];
      fastest = earlier(fastest, responses_[i]);
      slowest = later(slowest, responses_[i]);
    } else {
      Epoch& other = statistics.epoch(static_cast<Statistics::Slot>(slots_[i]));
      other.response.add(response_bins[i]);
      other.waiting.add(waiting_bins[i]);
      other.fastest = earlier(other.fastest, responses_[i]);
      other.slowest = later(other.slowest, responses_[i]);
    }
  }
  epoch.fastest = earlier(epoch.fastest, fastest);
  epoch.slowest = later(epoch.slowest, slowest);
  statistics.add_tails(std::span(slots_).first(count), response_bins.data(), waiting_bins.data());
}

}  // namespace replicaq
