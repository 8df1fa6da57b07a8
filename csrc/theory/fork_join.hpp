// Cancel on start with several needed replicas: a job ends with the last of those that started.
#pragma once

#include <span>
#include <vector>

namespace replicaq::theory {

// Each holds one value for each edge of the grid.
struct ForkJoin {
  std::span<const double> edges;
  std::span<const double> workload;  // P(one candidate starts later)
  std::span<const double> last;      // P(the last of the `needed` earliest starts later)
  std::span<const double> capped;    // E[min(size, edge)]
  int needed;
};

// P(response > x) at each x, where `size` holds P(size > x).
std::vector<double> response_tail(const ForkJoin& job, std::span<const double> x,
                                  std::span<const double> size);

}  // namespace replicaq::theory
