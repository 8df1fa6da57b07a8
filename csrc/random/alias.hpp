// Walker's alias method: one of n outcomes from one uniform variate, in constant time.
#pragma once

#include <cstdint>
#include <numeric>
#include <span>
#include <vector>

#include "support/scalar.hpp"

namespace replicaq {

class Alias {
 public:
  Alias() = default;

  explicit Alias(std::span<const double> weights) : cells_(weights.size()) {
    const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
    std::vector<std::uint32_t> light, heavy;
    for (std::uint32_t i = 0; i < cells_.size(); ++i) {
      cells_[i] = {weights[i] * static_cast<double>(cells_.size()) / total, i};
      (cells_[i].own < 1 ? light : heavy).push_back(i);
    }
    while (!light.empty() && !heavy.empty()) {
      Cell& filled = cells_[light.back()];
      light.pop_back();
      filled.other = heavy.back();
      cells_[filled.other].own -= 1 - filled.own;
      if (cells_[filled.other].own < 1) {
        light.push_back(filled.other);
        heavy.pop_back();
      }
    }
  }

  [[nodiscard]] std::uint32_t pick(double uniform) const {
    const double scaled = uniform * static_cast<std::uint32_t>(cells_.size());
    const auto index = static_cast<std::uint32_t>(scaled);
    return select(scaled - index < cells_[index].own, index, cells_[index].other);
  }

 private:
  struct Cell {
    double own;  // the share of the cell that stays with its own outcome
    std::uint32_t other;
  };
  std::vector<Cell> cells_;
};

}  // namespace replicaq
