#include "event/ranked_servers.hpp"

namespace replicaq {

RankedServers::RankedServers(const Model& model, const StreamKey& key)
    : OneWorker(model.servers),
      model_(&model),
      clocks_(exponential_distribution(), key, Purpose::kOrder) {
  for (std::uint32_t s = 0; s < model.servers; ++s) {
    all_[s].discipline = model.order(s).discipline;
    if (shares(all_[s].discipline)) all_[s].group_size() = 0;
    if (all_[s].discipline == Discipline::kLas) suspended_.resize(model.servers);
  }
}

void RankedServers::shift(std::uint32_t s, double since, double now) {
  RankedServer& server = all_[s];
  const auto move = [=](double& time) { time = now + (time - since); };
  move(server.free);
  move(server.begun);
  server.accumulated_to = now;
  move(server.next);
  // A replica may have been withdrawn meanwhile, so resume() finds the next event.
  if (shares(server.discipline) && !server.blocked) server.next = kInfinity;
}

void RankedServers::forget_groups(std::uint32_t s) {
  while (suspended_.count(s) > 0) suspended_.pop(s);
  all_[s].layered = false;
}

Withdrawal RankedServers::stop_sharing(Live& live, std::uint32_t r, double now) {
  const Replica& replica = live[r];
  const std::uint32_t s = replica.server;
  RankedServer& server = all_[s];
  const auto service = [&](double level) { return later(replica.size - (replica.key - level), 0); };
  if (!server.layered || replica.order >= suspended_.newest(s).end) {
    raise_level(server, now);
    server.tail = PairingHeaps(live).remove(server.tail, r);
    --server.group_size();
    const double received = service(server.level);
    return {received, replica.size - received, true, server.rising && replica.start < now};
  }
  Group& group = suspended_.holding(s, replica.order);
  group.heap = PairingHeaps(live).remove(group.heap, r);
  const double received = service(group.level);
  --group.size;
  // Empty groups leave at once from the top, and in bulk from below.
  const bool top_emptied = suspended_.newest(s).size == 0;
  while (suspended_.count(s) > 0 && suspended_.newest(s).size == 0) suspended_.pop(s);
  if (suspended_.count(s) / 2 > server.length + 4) suspended_.drop_empty(s);
  server.layered = suspended_.count(s) > 0;
  return {received, replica.size - received, top_emptied, false};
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
    for (std::uint32_t depth = 0; server.layered && depth < suspended_.count(s); ++depth) {
      add_heap(suspended_.at(s, depth).heap);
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

void RankedServers::save_servers(EventState& state) const {
  for (std::uint32_t s = 0; s < all_.size(); ++s) {
    const RankedServer& server = all_[s];
    state.servers[s] = {server.next,  server.free,   server.begun,  server.accumulated_to,
                        server.level, server.joined, server.blocked};
    for (std::uint32_t depth = server.layered ? suspended_.count(s) : 0; depth-- > 0;) {
      state.groups.push_back({s, suspended_.at(s, depth).end, suspended_.at(s, depth).level});
    }
  }
}

void RankedServers::restore(const EventState& state) {
  for (std::uint32_t s = 0; s < all_.size(); ++s) {
    RankedServer& server = all_[s];
    const ServerRow& saved = state.servers[s];
    server.next = saved.next;
    server.free = saved.free;
    server.begun = saved.begun;
    server.accumulated_to = saved.accumulated_to;
    server.level = saved.level;
    server.joined = saved.joined;
    server.blocked = saved.blocked;
  }
  for (const GroupRow& group : state.groups) {
    Archive::require(all_[group.server].discipline == Discipline::kLas, "group.server");
    suspended_.push(group.server, {group.level, group.end, kNone, 0});
    all_[group.server].layered = true;
  }
}

void RankedServers::put_back(Live& live, std::uint32_t r, const ReplicaRow& row) {
  Replica& replica = live[r];
  RankedServer& server = all_[row.server];
  const PairingHeaps heaps(live);
  replica.size = row.size;
  replica.remaining = row.remaining;
  replica.key = row.key;
  replica.order = row.order;
  ++server.length;
  const bool sharing = row.state == State::kSharing;
  Archive::require(row.state == State::kWaiting || sharing == shares(server.discipline),
                   "replica.state");
  if (sharing && server.layered && row.order < suspended_.newest(row.server).end) {
    Group& group = suspended_.holding(row.server, row.order);
    group.heap = heaps.insert(group.heap, r);
    ++group.size;
  } else if (sharing) {
    server.tail = heaps.insert(server.tail, r);
    ++server.group_size();
    server.rising = !server.blocked;
  } else if (row.state == State::kServing) {
    Archive::require(std::exchange(server.serving, r) == kNone, "replica.state");
  } else if (lists(server.discipline)) {
    link_last(server, live.replicas.data(), r);
  } else {
    server.head = heaps.insert(server.head, r);
  }
}

}  // namespace replicaq
