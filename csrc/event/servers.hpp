// The servers of the event engine: their queues, and the order in which each discipline serves.
//
// join(), withdraw() and complete() only change who is present. resume() then decides who is
// served, and when the server's next event is. With kFcfs the other disciplines compile away.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <utility>
#include <vector>

#include "event/pairing_heap.hpp"
#include "model/model.hpp"
#include "random/stream.hpp"

namespace replicaq {

struct alignas(64) Server {
  double next = kInfinity;  // its event: a completion, a merge of groups, or the end of a block
  double begun = 0;         // the present stint, or the last update of a shared level
  double free = 0;          // now + workload
  double booked = 0;        // busy time and workload are in the ledger up to here
  std::uint32_t head = kNone, tail = kNone;  // the waiting list
  std::uint32_t serving = kNone;
  std::uint32_t length = 0;
  std::uint32_t heap = kNone;  // the waiting replicas; under PS and LAS, those being served
  Discipline discipline = Discipline::kFcfs;
  bool blocked = false;  // by the cost of a cancellation
  bool sharing = false;  // its level is rising
  bool pending = false;  // listed to be resumed
};

// Under PS and LAS the replicas being served gain service at one rate, and each ends when their
// common level reaches its key. LAS suspends such a group for newcomers, until they catch up.
struct Group {
  double level = 0;         // under ROS, the clock of the random order
  std::uint64_t first = 0;  // the least Rank::order in it
  std::uint32_t heap = kNone;
  std::uint32_t size = 0;
};

struct Withdrawal {
  double service;   // received so far
  bool in_service;  // the server must be resumed
  bool midway;      // it was being served just before now
};

template <bool kFcfs>
class Servers {
 public:
  Servers(const Model& model, const StreamKey& key)
      : all_(model.servers), random_stream_(make_stream(key, Purpose::kOrder)) {
    if constexpr (kFcfs) return;
    for (std::uint32_t s = 0; s < model.servers; ++s)
      all_[s].discipline = model.order(s).discipline;
    for (const ServiceOrder& order : model.orders) {
      if (order.discipline == Discipline::kLas) suspended_.resize(model.servers);
      if (shares(order.discipline) || order.discipline == Discipline::kRos) {
        groups_.resize(model.servers);
      }
    }
  }

  Server& operator[](std::uint32_t server) { return all_[server]; }
  const Server& operator[](std::uint32_t server) const { return all_[server]; }

  // Returns whether the server must be resumed.
  [[gnu::always_inline]] bool join(const Model& model, Hyperedges& live, std::uint32_t r) {
    Replica& replica = live.replicas[r];
    Server& server = all_[replica.server];
    const Discipline discipline = discipline_of(server);
    replica.state = State::kWaiting;
    ++server.length;
    if constexpr (!kFcfs) live.ranks[r] = {0, replica.size, joined_++, kNone};
    if (lists(discipline)) {
      replica.previous = server.tail;
      replica.next = kNone;
      *(server.tail == kNone ? &server.head : &live.replicas[server.tail].next) = r;
      server.tail = r;
    } else {
      live.ranks[r].key = key_of(model, live, r);
      server.heap = PairingHeaps(live).insert(server.heap, r);
    }
    return !server.blocked && (server.serving == kNone || preempts(discipline));
  }

  [[gnu::always_inline]] Withdrawal withdraw(Hyperedges& live, std::uint32_t r, double now) {
    Replica& replica = live.replicas[r];
    Server& server = all_[replica.server];
    --server.length;
    if (!kFcfs && replica.state == State::kSharing) return stop_sharing(live, r, now);
    const double earlier_service = kFcfs ? 0 : replica.size - live.ranks[r].remaining;
    if (replica.state == State::kServing) {
      server.serving = kNone;
      server.next = kInfinity;
      return {earlier_service + (now - server.begun), true, server.begun < now};
    }
    take_waiting(live, server, r);
    return {earlier_service, false, false};
  }

  // Serves nothing until `until`.
  void block(std::uint32_t s, double until) {
    all_[s].blocked = true;
    all_[s].sharing = false;
    all_[s].next = until;
  }

  // The server's event is due. Calls finished(replica) for each one that ends.
  template <class Finished>
  [[gnu::always_inline]] void complete(Hyperedges& live, std::uint32_t s, double now,
                                       Finished finished) {
    Server& server = all_[s];
    server.next = kInfinity;
    if (server.blocked) [[unlikely]] {
      server.blocked = false;
    } else if (shares(discipline_of(server))) {
      Group& group = groups_[s];
      group.level = later(group.level, next_level(live, s));
      server.begun = now;
      while (server.heap != kNone && live.ranks[server.heap].key <= group.level) {
        const std::uint32_t r = server.heap;
        server.heap = PairingHeaps(live).remove(r, r);
        --group.size;
        --server.length;
        finished(r);
      }
    } else {
      --server.length;
      finished(std::exchange(server.serving, kNone));
    }
  }

  // The waiting replica that resume() would serve next, or kNone.
  [[nodiscard, gnu::always_inline]] std::uint32_t successor(Hyperedges& live, std::uint32_t s,
                                                            double now) {
    const Server& server = all_[s];
    const Discipline discipline = discipline_of(server);
    if (server.serving != kNone) {
      if (!preempts(discipline) || server.heap == kNone) return kNone;
      if (discipline == Discipline::kSrpt) live.ranks[server.serving].key = server.next - now;
      return PairingHeaps(live).before(server.heap, server.serving) ? server.heap : kNone;
    }
    if (discipline == Discipline::kLcfs) return server.tail;
    return lists(discipline) ? server.head : server.heap;
  }

  // Calls served(replica) for each one taken into service. Returns whether `next` has changed.
  template <class Served>
  [[gnu::always_inline]] bool resume(Hyperedges& live, std::uint32_t s, double now, Served served) {
    Server& server = all_[s];
    if (server.blocked) [[unlikely]] {
      return false;
    }
    if (shares(discipline_of(server))) return resume_sharing(live, s, now, served);
    const std::uint32_t r = successor(live, s, now);
    if (r == kNone) return false;
    take_waiting(live, server, r);
    if constexpr (!kFcfs) {
      if (server.serving != kNone) {
        live.ranks[server.serving].remaining = server.next - now;
        live.replicas[server.serving].state = State::kWaiting;
        server.heap = PairingHeaps(live).insert(server.heap, server.serving);
      }
      if (server.discipline == Discipline::kRos) {
        groups_[s].level = server.heap == kNone ? 0 : live.ranks[r].key;
      }
    }
    server.serving = r;
    server.begun = now;
    live.replicas[r].state = State::kServing;
    served(r);
    server.next = now + (kFcfs ? live.replicas[r].size : live.ranks[r].remaining);
    return true;
  }

  // The server's replicas in the order of service; by age where there is no such order.
  std::vector<std::uint32_t> queue(Hyperedges& live, std::uint32_t s) const;

  void serialize(Archive& archive) {
    archive(all_, groups_, suspended_, joined_, random_stream_, clocks_, clocks_left_);
  }

 private:
  static Discipline discipline_of(const Server& server) {
    return kFcfs ? Discipline::kFcfs : server.discipline;
  }
  static bool shares(Discipline d) { return d == Discipline::kPs || d == Discipline::kLas; }
  static bool lists(Discipline d) { return d <= Discipline::kLcfs || shares(d); }
  static bool preempts(Discipline d) { return d > Discipline::kRos; }

  [[gnu::always_inline]] static void take_waiting(Hyperedges& live, Server& server,
                                                  std::uint32_t r) {
    if (!lists(discipline_of(server))) {
      server.heap = PairingHeaps(live).remove(server.heap, r);
      return;
    }
    const std::uint32_t previous = live.replicas[r].previous;
    const std::uint32_t next = live.replicas[r].next;
    *(previous == kNone ? &server.head : &live.replicas[previous].next) = next;
    *(next == kNone ? &server.tail : &live.replicas[next].previous) = previous;
  }

  double key_of(const Model& model, const Hyperedges& live, std::uint32_t r);
  [[nodiscard]] double next_level(const Hyperedges& live, std::uint32_t s) const;
  void raise_level(std::uint32_t s, double now);
  Withdrawal stop_sharing(Hyperedges& live, std::uint32_t r, double now);
  template <class Served>
  bool resume_sharing(Hyperedges& live, std::uint32_t s, double now, Served served);

  Buffer<Server> all_;
  Buffer<Group> groups_;                       // in service; its heap is the Server's
  std::vector<std::vector<Group>> suspended_;  // oldest first
  std::uint64_t joined_ = 0;
  Stream random_stream_;
  std::array<double, kBlock> clocks_{};
  int clocks_left_ = 0;
};

template <bool kFcfs>
double Servers<kFcfs>::key_of(const Model& model, const Hyperedges& live, std::uint32_t r) {
  const Replica& replica = live.replicas[r];
  const Job& job = live.jobs[replica.job];
  switch (all_[replica.server].discipline) {
    case Discipline::kRos:
      // Exponential clocks have no memory, so the first to ring is uniform among those waiting.
      if (clocks_left_ == 0) {
        kernels().erlang(random_stream_, clocks_.data(), kBlock, 1, 1, 0);
        clocks_left_ = kBlock;
      }
      return groups_[replica.server].level + clocks_[--clocks_left_];
    case Discipline::kPlcfs:
      return -static_cast<double>(static_cast<std::int64_t>(live.ranks[r].order));
    case Discipline::kSrpt:
      return replica.size;
    case Discipline::kLrf:
      return job.replicas;
    case Discipline::kMrf:
      return -job.replicas;
    default:
      return job.id < 0 ? kNone : model.order(replica.server).rank[job.type];
  }
}

template <bool kFcfs>
double Servers<kFcfs>::next_level(const Hyperedges& live, std::uint32_t s) const {
  const double end = live.ranks[all_[s].heap].key;
  if (all_[s].discipline == Discipline::kPs || suspended_[s].empty()) return end;
  return earlier(end, suspended_[s].back().level);
}

template <bool kFcfs>
void Servers<kFcfs>::raise_level(std::uint32_t s, double now) {
  Server& server = all_[s];
  Group& group = groups_[s];
  if (server.sharing && now > server.begun) group.level += (now - server.begun) / group.size;
  server.begun = now;
}

template <bool kFcfs>
Withdrawal Servers<kFcfs>::stop_sharing(Hyperedges& live, std::uint32_t r, double now) {
  const std::uint32_t s = live.replicas[r].server;
  const Rank& rank = live.ranks[r];
  const auto service = [&](const Group& group) {
    return later(live.replicas[r].size - (rank.key - group.level), 0);
  };
  if (rank.order >= groups_[s].first) {
    raise_level(s, now);
    all_[s].heap = PairingHeaps(live).remove(all_[s].heap, r);
    --groups_[s].size;
    return {service(groups_[s]), true, all_[s].sharing && service(groups_[s]) > 0};
  }
  std::vector<Group>& stack = suspended_[s];
  Group& group = std::ranges::upper_bound(stack, rank.order, {}, &Group::first)[-1];
  group.heap = PairingHeaps(live).remove(group.heap, r);
  --group.size;
  const double received = service(group);
  if (stack.size() > std::size_t{2} * all_[s].length + 8) {
    std::erase_if(stack, [](const Group& other) { return other.size == 0; });
  }
  return {received, true, false};
}

// Sharing among three gives thirds, so a time that is round in exact arithmetic comes out a few
// ulps off, and would miss its tie with an arrival or a timer.
inline double snap_to_round(double time) {
  constexpr std::uint64_t kLow = (std::uint64_t{1} << 24) - 1;
  const std::uint64_t raised = std::bit_cast<std::uint64_t>(time) + 32;
  return (raised & kLow) <= 64 ? std::bit_cast<double>(raised & ~kLow) : time;
}

template <bool kFcfs>
template <class Served>
bool Servers<kFcfs>::resume_sharing(Hyperedges& live, std::uint32_t s, double now, Served served) {
  Server& server = all_[s];
  Group& group = groups_[s];
  const PairingHeaps heaps(live);
  const bool layered = server.discipline == Discipline::kLas;
  raise_level(s, now);
  if (group.size == 0 && !layered) group.level = 0;
  while (server.head != kNone) {
    const std::uint32_t r = server.head;
    take_waiting(live, server, r);
    if (layered && (group.size == 0 || group.level > 0)) {
      group.heap = std::exchange(server.heap, kNone);
      if (group.size > 0) suspended_[s].push_back(group);
      group = {0, live.ranks[r].order, kNone, 0};
    }
    live.replicas[r].state = State::kSharing;
    served(r);
    live.ranks[r].key = group.level + live.replicas[r].size;
    server.heap = heaps.insert(server.heap, r);
    ++group.size;
  }
  while (layered && !suspended_[s].empty() &&
         (group.size == 0 || suspended_[s].back().level <= group.level)) {
    const Group& older = suspended_[s].back();
    server.heap = heaps.merge(server.heap, older.heap);
    group = {older.level, older.first, kNone, group.size + older.size};
    suspended_[s].pop_back();
  }
  server.sharing = group.size > 0;
  server.next = kInfinity;
  if (!server.sharing) return false;
  server.next = later(snap_to_round(now + (next_level(live, s) - group.level) * group.size), now);
  return true;
}

template <bool kFcfs>
std::vector<std::uint32_t> Servers<kFcfs>::queue(Hyperedges& live, std::uint32_t s) const {
  const Server& server = all_[s];
  const PairingHeaps heaps(live);
  const bool by_age = shares(server.discipline) || server.discipline == Discipline::kRos;
  std::vector<std::uint32_t> members;
  const auto add_heap = [&](std::uint32_t root) {
    const auto first = std::ssize(members);
    heaps.list(root, members);
    std::sort(members.begin() + first, members.end(), [&](std::uint32_t a, std::uint32_t b) {
      return by_age ? live.ranks[a].order < live.ranks[b].order : heaps.before(a, b);
    });
  };
  if (server.serving != kNone) members.push_back(server.serving);
  add_heap(server.heap);
  if (server.discipline == Discipline::kLas) {
    for (std::size_t i = suspended_[s].size(); i-- > 0;) add_heap(suspended_[s][i].heap);
  }
  const auto listed = std::ssize(members);
  for (std::uint32_t r = server.head; r != kNone; r = live.replicas[r].next) members.push_back(r);
  if (server.discipline == Discipline::kLcfs) std::reverse(members.begin() + listed, members.end());
  return members;
}

}  // namespace replicaq
