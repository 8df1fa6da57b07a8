#include "event/ranked_servers.hpp"

namespace replicaq {

RankedServers::RankedServers(const Model& model, const StreamKey& key)
    : model_(&model), all_(model.servers), random_stream_(make_stream(key, Purpose::kOrder)) {
  for (std::uint32_t s = 0; s < model.servers; ++s) {
    all_[s].discipline = model.order(s).discipline;
    if (shares(all_[s].discipline)) all_[s].group_size() = 0;
    if (all_[s].discipline == Discipline::kLas) suspended_.resize(model.servers);
  }
}

void RankedServers::draw_clocks() {
  kernels().erlang(random_stream_, clocks_.data(), kBlock, 1, 1, 0);
  clocks_left_ = kBlock;
}

void RankedServers::suspend(std::uint32_t s, std::uint32_t newcomer) {
  RankedServer& server = all_[s];
  suspended_[s].push_back({std::exchange(server.level, 0), newcomer,
                           std::exchange(server.tail, kNone),
                           std::exchange(server.group_size(), 0)});
  server.layered = true;
}

void RankedServers::catch_up(Live& live, std::uint32_t s) {
  RankedServer& server = all_[s];
  std::vector<Group>& stack = suspended_[s];
  while (!stack.empty() && (server.group_size() == 0 || stack.back().level <= server.level)) {
    server.tail = PairingHeaps(live).merge(server.tail, stack.back().heap);
    server.level = stack.back().level;
    server.group_size() += stack.back().size;
    stack.pop_back();
  }
  server.layered = !stack.empty();
}

Withdrawal RankedServers::stop_sharing(Live& live, std::uint32_t r, double now) {
  const Replica& replica = live[r];
  RankedServer& server = all_[replica.server];
  const auto service = [&](double level) { return later(replica.size - (replica.key - level), 0); };
  if (!server.layered || replica.order >= suspended_[replica.server].back().end) {
    raise_level(server, now);
    server.tail = PairingHeaps(live).remove(server.tail, r);
    --server.group_size();
    return {service(server.level), true, server.rising && replica.time < now};
  }
  std::vector<Group>& stack = suspended_[replica.server];
  const auto group = std::ranges::upper_bound(stack, replica.order, {}, &Group::end);
  group->heap = PairingHeaps(live).remove(group->heap, r);
  const double received = service(group->level);
  --group->size;
  // Empty groups leave at once from the top, and in bulk from below.
  const bool top_emptied = stack.back().size == 0;
  while (!stack.empty() && stack.back().size == 0) stack.pop_back();
  if (stack.size() > std::size_t{2} * server.length + 8) {
    std::erase_if(stack, [](const Group& other) { return other.size == 0; });
  }
  server.layered = !stack.empty();
  return {received, top_emptied, false};
}

std::vector<std::uint32_t> RankedServers::queue(Live& live, std::uint32_t s) const {
  const RankedServer& server = all_[s];
  const PairingHeaps heaps(live);
  const bool by_age = shares(server.discipline) || server.discipline == Discipline::kRos;
  std::vector<std::uint32_t> members;
  const auto add_heap = [&](std::uint32_t root) {
    const auto first = std::ssize(members);
    heaps.list(root, members);
    std::sort(members.begin() + first, members.end(), [&](std::uint32_t a, std::uint32_t b) {
      return by_age ? live[a].order < live[b].order : heaps.before(a, b);
    });
  };
  if (shares(server.discipline)) {
    add_heap(server.tail);
    for (std::size_t i = server.layered ? suspended_[s].size() : 0; i-- > 0;) {
      add_heap(suspended_[s][i].heap);
    }
  } else if (server.serving != kNone) {
    members.push_back(server.serving);
  }
  if (server.discipline == Discipline::kFcfs) {
    for (std::uint32_t r = server.head; r != kNone; r = live[r].next) members.push_back(r);
  } else if (server.discipline == Discipline::kLcfs) {
    for (std::uint32_t r = server.tail; r != kNone; r = live[r].previous) members.push_back(r);
  } else {
    add_heap(server.head);
  }
  return members;
}

}  // namespace replicaq
