// Histograms as plain rows, which can be stored, and pooled over epochs and replications.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "measure/ledger.hpp"

namespace replicaq {

// The laws are those of Epoch, in its order, and then one for each job type.
struct BinRow {
  double tick, law, bin, weight;
};

std::vector<BinRow> bin_rows(const std::vector<Epoch>& epochs);
// One row for each tick, law and bin.
std::vector<BinRow> merge_rows(std::span<const BinRow> rows);

// The bins of law k are at [starts[k], starts[k + 1]), rising. low == high is an atom.
struct PooledLaws {
  std::vector<double> low, high, weight;
  std::vector<std::int64_t> starts;
};

// Sums the rows from `tick` on, in their order. `unit` is the time that bin_scale() was given.
PooledLaws pool_laws(std::span<const BinRow> rows, double tick, std::uint32_t laws, double unit);

}  // namespace replicaq
