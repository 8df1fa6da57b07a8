#include "measure/pooling.hpp"

#include <cmath>
#include <stdexcept>
#include <utility>

namespace replicaq {

namespace {

constexpr std::uint32_t kQueueLaw = 3;
constexpr std::uint64_t kZeroBin = kLanes - 1;

void add_bin(PooledLaws& pooled, bool whole, std::uint64_t bin, double weight, double unit) {
  const auto edge = [](std::uint64_t index) {
    return std::bit_cast<double>((index + kFirstBinBits) << kBinShift);
  };
  const double low = bin == kZeroBin ? 0 : edge(bin) / bin_scale(1);
  const double high = bin == kZeroBin ? 0 : edge(bin + 1);
  // Queue lengths are whole, so a bin that holds just one is an atom. Times that are a round
  // multiple of the unit belong to the bin that ends there.
  pooled.low.push_back(whole ? std::ceil(low) : low * unit);
  pooled.high.push_back(whole ? std::floor(high / bin_scale(1)) : high * unit);
  pooled.weight.push_back(weight);
}

}  // namespace

std::vector<BinRow> bin_rows(const std::vector<Epoch>& epochs) {
  std::vector<BinRow> rows;
  for (const Epoch& epoch : epochs) {
    double law = 0;
    const auto add = [&](const Histogram& histogram) {
      histogram.for_each([&](std::uint64_t bin, double weight) {
        rows.push_back({epoch.tick, law, static_cast<double>(bin), weight});
      });
      ++law;
    };
    for (const Histogram* each :
         {&epoch.response, &epoch.waiting, &epoch.workload, &epoch.queue_length}) {
      add(*each);
    }
    for (const Histogram& each : epoch.response_by_type) add(each);
  }
  return rows;
}

PooledLaws pool_laws(std::span<const BinRow> rows, double tick, std::uint32_t laws, double unit) {
  // Rows come in runs of one law, so they are indexed by run.
  std::vector<std::vector<std::span<const BinRow>>> runs(laws);
  for (std::size_t first = 0, end = 0; first < rows.size(); first = end) {
    const double law = rows[first].law;
    if (!(law >= 0 && law < laws)) throw std::invalid_argument("a histogram is damaged");
    while (end < rows.size() && rows[end].law == law) ++end;
    runs[static_cast<std::size_t>(law)].push_back(rows.subspan(first, end - first));
  }

  PooledLaws pooled;
  std::vector<double> table(kBins);
  std::array<std::uint64_t, kBins / 64> used{};
  for (std::uint32_t law = 0; law < laws; ++law) {
    pooled.starts.push_back(std::ssize(pooled.weight));
    if (runs[law].empty()) continue;
    for (const std::span<const BinRow> run : runs[law]) {
      for (const BinRow& row : run) {
        if (!(row.tick >= tick && row.bin < kIgnoredBin)) continue;
        const auto bin = static_cast<std::size_t>(later(row.bin, kZeroBin));
        table[bin] += row.weight;
        used[bin / 64] |= std::uint64_t{1} << (bin % 64);
      }
    }
    for (std::size_t word = 0; word < used.size(); ++word) {
      for (; used[word] != 0; used[word] &= used[word] - 1) {
        const std::size_t bin = 64 * word + std::countr_zero(used[word]);
        add_bin(pooled, law == kQueueLaw, bin, std::exchange(table[bin], 0), unit);
      }
    }
  }
  pooled.starts.push_back(std::ssize(pooled.weight));
  return pooled;
}

}  // namespace replicaq
