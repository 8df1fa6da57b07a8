// A histogram with bins under 0.8% wide. It lists its entries while they are few, so that a
// short run does not pay for the whole table.
#pragma once

#include <bit>
#include <cstdint>
#include <vector>

#include "simd/kernels.hpp"
#include "support/scalar.hpp"

namespace replicaq {

// What to multiply by before binning. It is a shade under 1 / unit, so that round multiples of the
// unit, where distributions have atoms, fall at the top of a bin however they were rounded.
inline double bin_scale(double unit) { return (1 - 0x1p-20) / unit; }

inline std::uint64_t bin_of(double value, double scale) {
  const double bounded = earlier(later(value * scale, kBinFloor), kBinCeiling);
  return (std::bit_cast<std::uint64_t>(bounded) >> kBinShift) - kFirstBinBits;
}

template <class Weight>
class Histogram {
 public:
  [[gnu::always_inline]] void add(std::uint64_t bin, Weight weight = 1) {
    if (!table_.empty()) [[likely]] {
      table_[bin] += weight;
    } else {
      list(bin, weight);
    }
  }

  // The table to add to directly, or null while the entries are listed.
  Weight* table() { return table_.empty() ? nullptr : table_.data(); }

  void merge(const Histogram& other) {
    other.for_each([this](std::uint64_t bin, Weight weight) { add(bin, weight); });
  }

  // A bin may be visited more than once.
  template <class Visit>
  void for_each(Visit visit) const {
    for (const Entry& entry : listed_) visit(entry.bin, entry.weight);
    for (std::uint64_t bin = 0; bin < table_.size(); ++bin) {
      if (table_[bin] > 0) visit(bin, table_[bin]);
    }
  }

  // Starts the table now. Sums of weights round differently from then on.
  void tabulate() {
    table_.resize(kBins);
    for (const Entry& entry : listed_) table_[entry.bin] += entry.weight;
    listed_ = std::vector<Entry>();
  }

 private:
  struct Entry {
    std::uint64_t bin;
    Weight weight;
  };
  static constexpr std::size_t kMostListed = 2048;

  [[gnu::noinline]] void list(std::uint64_t bin, Weight weight) {
    listed_.push_back({bin, weight});
    if (listed_.size() == kMostListed) tabulate();
  }

  std::vector<Entry> listed_;
  std::vector<Weight> table_;
};

}  // namespace replicaq
