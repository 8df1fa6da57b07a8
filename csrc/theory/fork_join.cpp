#include "theory/fork_join.hpp"

#include <algorithm>
#include <cstddef>

namespace replicaq::theory {
namespace {

// 1 - (1 - chance)^count, without cancellation.
double any_of(double chance, int count) {
  double result = 0;
  for (; count > 0; count /= 2, chance *= 2 - chance) {
    if (count % 2 == 1) result += chance * (1 - result);
  }
  return result;
}

// What a cell of starts contributes, whatever the time.
struct Cell {
  double per_width;
  double mass;
  double per_started;  // 1 / P(a start is in this cell or below)
  double fresh;        // given that all starts are, the chance that the last is in this cell
  double size_tail;    // averaged over the cell
};

std::vector<Cell> cells_of(const ForkJoin& job) {
  std::vector<Cell> cells;
  for (std::size_t i = 0; i + 1 < job.edges.size(); ++i) {
    const double per_width = 1 / (job.edges[i + 1] - job.edges[i]);
    const double mass = job.workload[i] - job.workload[i + 1];
    const double per_started = 1 / std::max(1 - job.workload[i + 1], 1e-300);
    cells.push_back({per_width, mass, per_started,
                     any_of(std::clamp(mass * per_started, 0.0, 1.0), job.needed),
                     (job.capped[i + 1] - job.capped[i]) * per_width});
  }
  return cells;
}

// Given the cell of the last start, the other starts are independent draws up to it.
double tail_at(const ForkJoin& job, const std::vector<Cell>& cells, double x, double size) {
  std::size_t below = cells.size() - 1;
  const auto capped = [&](double gap) {
    if (gap <= 0) return gap;
    while (job.edges[below] > gap) --below;
    return job.capped[below] + (gap - job.edges[below]) * cells[below].size_tail;
  };
  double unfinished = size * (1 - job.workload[0]);
  double some = any_of(std::clamp(size, 0.0, 1.0), job.needed);
  double tail = some * (1 - job.last[0]);
  double area = capped(x);
  std::size_t i = 0;
  for (; i < cells.size() && job.edges[i] < x; ++i) {
    const Cell& cell = cells[i];
    const double next = capped(x - job.edges[i + 1]);
    const double running = std::clamp((area - next) * cell.per_width, 0.0, 1.0);
    area = next;
    unfinished += running * cell.mass;
    const double late = std::clamp(unfinished * cell.per_started, 0.0, 1.0);
    const double before = some;
    some = any_of(late, job.needed);
    const double given = cell.fresh > 1e-6 ? (some - before * (1 - cell.fresh)) / cell.fresh
                                           : running + (1 - running) * any_of(late, job.needed - 1);
    tail += given * (job.last[i] - job.last[i + 1]);
  }
  return tail + job.last[i];
}

}  // namespace

std::vector<double> response_tail(const ForkJoin& job, std::span<const double> x,
                                  std::span<const double> size) {
  const std::vector<Cell> cells = cells_of(job);
  std::vector<double> tails(x.size());
  for (std::size_t i = 0; i < x.size(); ++i) tails[i] = tail_at(job, cells, x[i], size[i]);
  return tails;
}

}  // namespace replicaq::theory
