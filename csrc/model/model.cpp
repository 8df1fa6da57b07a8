#include "model/model.hpp"

#include <numeric>

namespace replicaq {

void JobTypes::sort() {
  std::vector<std::uint32_t> order(servers.size());
  std::iota(order.begin(), order.end(), 0);
  for (std::uint32_t type = 0; type < count(); ++type) {
    std::sort(order.begin() + first[type], order.begin() + first[type + 1],
              [this](std::uint32_t a, std::uint32_t b) { return servers[a] < servers[b]; });
  }
  for (const std::uint32_t i : order) {
    sorted.push_back(servers[i]);
    if (!speeds.empty()) sorted_speeds.push_back(speeds[i]);
  }
}

double JobTypes::speed(std::uint32_t type, std::uint32_t server) const {
  const auto at =
      std::lower_bound(sorted.begin() + first[type], sorted.begin() + first[type + 1], server);
  return sorted_speeds[at - sorted.begin()];
}

double Model::mean_workers() const {
  if (workers.empty()) return 1;
  return std::accumulate(workers.begin(), workers.end(), 0.0) / static_cast<double>(workers.size());
}

std::uint32_t Model::most_replicas() const {
  if (hedging.active) return sizes_for_each_job();
  if (calls_user() && !user_rule.sends_several) return 1;
  if (calls_user() && !listed()) return std::min(servers, kMostReplicas);
  return std::visit([](const auto& chosen) { return chosen.kChoosesOne; }, rule) ? 1 : candidates;
}

bool Model::reads_queues() const {
  if (calls_user()) return user_rule.reads_queues;
  return std::visit([](const auto& chosen) { return chosen.kReadsQueues; }, rule);
}

bool Model::has_ranking() const {
  const bool known = std::holds_alternative<ShortestQueue>(rule) ||
                     std::holds_alternative<LeastWorkload>(rule) ||
                     std::holds_alternative<Idle>(rule);
  return known && !listed() && supports(FastPath::kRanking, *this);
}

}  // namespace replicaq
