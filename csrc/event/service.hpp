// The event engine's servers and their calendar: replicas join, are served, and are withdrawn.
// It knows nothing of jobs. `Servers` holds the disciplines; see fcfs_servers.hpp.
//
// With kLindley, a replica's work enters the statistics when it is sent, by Lindley's recursion.
// Otherwise it is accumulated here, up to now, each time before a workload jumps.
//
// A paused server's own clock stands still, and all its times move on when the pause ends.
#pragma once

#include "event/fcfs_servers.hpp"
#include "event/pauses.hpp"
#include "event/uses.hpp"
#include "support/calendar.hpp"

namespace replicaq {

template <class Servers, Uses kUses>
class Service : public Engine {
 public:
  [[gnu::cold]] Service(const Model& model, const Options& options, const StreamKey& key)
      : Engine(model, options, key),
        live_(model, may(kAnyServer), kUses != 0, options.most_live),
        servers_(model, key),
        calendar_(model.busy_servers(), model.service_time / model.mean_workers()),
        pauses_(model, key),
        watched_(model.refresh > 0 || (!model.listed() && !model.has_ranking())),
        prefetches_(model.servers > 2048),
        prefetches_far_(model.servers * sizeof(Replica) > 400000) {}

  [[nodiscard]] Carry carry(double time) const override {
    if constexpr (kLindley) {
      return carry_back(time, [this](std::uint32_t s) { return servers_[s].free; });
    } else {
      Carry carry{0, 0, server_busy_};
      for (std::uint32_t s = 0; s < model_->servers; ++s) {
        const Integrals integrals = paused(s) ? owed_in_pause(s, time) : servers_.owed(s, time);
        carry.busy += integrals.busy;
        carry.area += integrals.area;
        if (options_->by_server) carry.server_busy[s] += integrals.busy;
      }
      return carry;
    }
  }

  bool sample(double /*next*/, std::span<std::int64_t> queue_length,
              std::span<double> workload) override {
    inspect(queue_length, workload);
    return true;
  }

  void inspect(std::span<std::int64_t> queue_length, std::span<double> workload) override {
    for (std::uint32_t s = 0; s < workload.size(); ++s) {
      queue_length[s] = servers_[s].length;
      workload[s] = workload_at(s);
    }
  }

 protected:
  using Replica = typename Servers::Replica;
  static constexpr bool kLindley = Servers::kLindley;
  static constexpr bool may(Uses uses) { return (kUses & uses) != 0; }

  // For view.hpp.
  struct Seen {
    static constexpr bool kIdleMeansNoWork = Servers::kWorksAtRateOne;
    const Service* at;

    [[nodiscard]] std::uint32_t length(std::uint32_t s, double /*time*/) const {
      return at->servers_[s].length;
    }
    [[nodiscard]] double free_at(std::uint32_t s, double time) const {
      return at->paused(s) ? time + at->workload_at(s) : at->servers_.free_at(s, time);
    }
    [[nodiscard]] bool idle(std::uint32_t s, double time) const {
      if (at->paused(s)) return at->servers_[s].length < at->model_->workers_at(s);
      return at->servers_.idle(s, time);
    }
    [[nodiscard]] double steady_until(std::uint32_t s, double time, bool workload) const {
      const double free = free_at(s, time);
      if (free <= time) return kInfinity;
      if (!at->paused(s) && Servers::kWorksAtRateOne) return free;
      return workload ? -kInfinity : kInfinity;
    }
  };

  [[nodiscard]] View<Seen> view() const {
    return {Seen{this}, may(kStaleView) && stale_.active() ? &stale_ : nullptr, now};
  }
  [[nodiscard]] double workload_at(std::uint32_t s) const {
    return servers_.free_at(s, clock(s)) - clock(s);
  }
  [[nodiscard]] bool has_room(std::uint32_t s) const {
    return model_->capacity.empty() || servers_[s].length < model_->capacity_at(s);
  }

  // Tells those who watch the server that it is about to change.
  [[gnu::always_inline]] void announce(std::uint32_t s) {
    if (!may(kStaleView | kAnyServer) || !watched_) return;
    if (stale_.active()) stale_.keep(s, Seen{this});
    router_.scoreboard.touch(s);
  }

  // Returns whether the server must be resumed. `replicas` and `type` are for the discipline.
  [[gnu::always_inline]] bool join(std::uint32_t r, std::uint32_t replicas, std::uint32_t type) {
    if constexpr (!kLindley) {
      const std::uint32_t s = live_[r].server;
      announce(s);
      accumulate(s);
      servers_.add_work(s, clock(s), live_[r].duration);
    }
    return servers_.join(live_, r, replicas, type);
  }

  // A replica that is taken out midway blocks a worker for `cost`. The result's `midway` says
  // whether it did, and its `in_service` whether the server must be resumed.
  [[gnu::always_inline]] Withdrawal withdraw(std::uint32_t r, double cost) {
    const std::uint32_t s = live_[r].server;
    const double time = clock(s);
    announce(s);
    accumulate(s);
    Withdrawal withdrawal = servers_.withdraw(live_, r, time);
    withdrawal.midway = cost > 0 && withdrawal.midway;
    if (withdrawal.midway) {
      servers_.block(s, time + cost);
      blocked_until_ = later(blocked_until_, paused(s) ? pauses_[s].end : time + cost);
      if (Servers::kOneWorker && !paused(s)) schedule(s);
      withdrawal.in_service = !Servers::kOneWorker;
    }
    if constexpr (!kLindley) {
      servers_.change_work(s, time, (withdrawal.midway ? cost : 0) - withdrawal.left);
    }
    return withdrawal;
  }

  // Whether the calendar's entry for the server at this instant still holds.
  [[nodiscard]] bool due(std::uint32_t s) const { return servers_[s].next == now && !paused(s); }

  // Calls finished(replica) for each one that ends.
  [[gnu::always_inline]] void complete(std::uint32_t s, auto finished) {
    announce(s);
    if constexpr (!Servers::kWorksAtRateOne) accumulate(s);
    servers_.complete(live_, s, now, finished);
    if constexpr (!kLindley) servers_.change_work(s, now, 0);
  }

  // Calls starting(replica) just before each one's first service.
  [[gnu::always_inline]] void serve(std::uint32_t s, auto starting) {
    if (!paused(s) && servers_.resume(live_, s, now, starting)) schedule(s);
  }
  [[nodiscard]] std::uint32_t successor(std::uint32_t s) {
    return paused(s) ? kNone : servers_.successor(live_, s, now);
  }

  [[gnu::always_inline]] double next_in_calendar(double limit) {
    return calendar_.next_time(limit, [this](const Calendar::Entry& entry) {
      return servers_[entry.server].next == entry.time;
    });
  }

  // Starts or ends the pause that is due first, and returns its server.
  std::uint32_t toggle_pause() {
    const std::uint32_t s = pauses_.pop();
    announce(s);
    accumulate(s);
    if (paused(s)) {
      servers_.shift(s, pauses_[s].since, now);
      if (servers_[s].next < kInfinity) schedule(s);
    }
    pauses_.toggle(s, now);
    if (const double until = servers_.blocked_until(s); until > 0) {
      blocked_until_ = later(blocked_until_, paused(s) ? pauses_[s].end : until);
    }
    return s;
  }

  // kNone gives a wild address, which a prefetch ignores, but only after a slow page walk.
  [[gnu::always_inline]] void prefetch_replica(std::uint32_t r) const {
    prefetch(live_.replicas.data() + select(r >= kBlocked, 0U, r));
  }

  // Prefetches what the coming events will read. Each link can be followed only once the one before
  // it has arrived, so the nearer an event is, the deeper this goes. The distances are in events.
  [[gnu::always_inline]] void prefetch_events() const {
    // A replica's neighbour in the pool, whose size is even, is its sibling when jobs have two.
    const auto sibling = [this](std::uint32_t s) {
      const std::uint32_t r = servers_.ending(s);
      return select(r >= kBlocked, 0U, r ^ 1);
    };
    prefetch(&servers_[calendar_.upcoming(9)]);
    const std::uint32_t far = calendar_.upcoming(6);
    prefetch_replica(servers_.ending(far));
    if constexpr (kLists) {
      prefetch_replica(servers_[far].head);
    } else {
      prefetch(&live_[sibling(far)]);
      servers_.prefetch_extra(far);
    }
    const std::uint32_t near = sibling(calendar_.upcoming(4));
    if constexpr (kUses != 0) prefetch(&live_.try_of(near));
    const std::uint32_t across = live_[near].server;
    prefetch(&servers_[across]);
    if constexpr (!kLists) {
      servers_.prefetch_extra(across);
      prefetch_replica(servers_.returning(calendar_.upcoming(3)));
    }
    if (!prefetches_far_) return;
    const Replica& other = live_[sibling(calendar_.upcoming(2))];
    prefetch_replica(other.previous);
    prefetch_replica(other.next);
    prefetch_replica(servers_.returning(other.server));
  }

  // One replica ends at a time, and the waiting ones are in a list.
  static constexpr bool kLists = std::is_same_v<Replica, FcfsReplica>;

  Hyperedges<Replica> live_;
  Servers servers_;
  Calendar calendar_;
  PauseClocks pauses_;
  double blocked_until_ = 0;  // the latest end of a cancellation's cost
  bool due_now_ = false;      // an event was set for this very instant
  const bool watched_;
  const bool prefetches_, prefetches_far_;

 private:
  [[nodiscard]] bool paused(std::uint32_t s) const {
    return may(kPauses) && pauses_.active() && pauses_[s].paused();
  }
  [[nodiscard]] double clock(std::uint32_t s) const { return paused(s) ? pauses_[s].since : now; }
  [[nodiscard]] Integrals owed_in_pause(std::uint32_t s, double time) const {
    return {0, workload_at(s) * (time - pauses_[s].accumulated_to)};
  }

  [[gnu::always_inline]] void schedule(std::uint32_t s) {
    calendar_.push(servers_[s].next, s);
    due_now_ |= servers_[s].next <= now;
  }

  [[gnu::always_inline]] void accumulate(std::uint32_t s) {
    if constexpr (!kLindley) {
      Batch& batch = statistics.batch(statistics.slot());
      if (paused(s)) {
        batch.area += owed_in_pause(s, now).area;
        pauses_[s].accumulated_to = now;
        return;
      }
      const Integrals integrals = servers_.accumulate(s, now);
      batch.busy += integrals.busy;
      batch.area += integrals.area;
      if (options_->by_server) server_busy_[s] += integrals.busy;
    }
  }
};

}  // namespace replicaq
