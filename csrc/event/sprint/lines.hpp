// A sprint's steps under FCFS, for plain pairs and for hedges; see sprint.hpp.
#pragma once

#include "event/sprint/steps.hpp"

namespace replicaq {

template <class Servers, Uses kUses>
class LineSteps : public Steps<Servers, kUses> {
  using Base = Steps<Servers, kUses>;
  using Replica = FcfsReplica;
  using Server = typename Track<Servers>::Server;

 public:
  using Base::Base;

 protected:
  using Base::calendar_, Base::hedges_, Base::live_, Base::model_;

  // Plain pairs

  [[gnu::always_inline]] void arrive_pair(const Track<Servers>& track, double t,
                                          const std::uint32_t* s, const double* size) {
    Server& a = track.servers[s[0]];
    Server& b = track.servers[s[kStride]];
    using Pair = double __attribute__((vector_size(16)));
    const auto latest = [](Pair x, Pair y) { return x > y ? x : y; };
    const Pair begin = latest(Pair{a.free, b.free}, Pair{t, t});
    const Pair end = begin + Pair{size[0], size[kStride]};
    const double done = earlier(end[0], end[1]);
    const Pair free = latest(begin, Pair{done, done});
    const Pair busy = free - begin;
    const Pair area = busy * ((free + begin) / 2 - t);
    a.free = free[0];
    b.free = free[1];
    track.batch->busy += busy[0] + busy[1];
    track.batch->area += area[0] + area[1];
    if (track.server_busy) {
      track.server_busy[s[0]] += busy[0];
      track.server_busy[s[kStride]] += busy[1];
    }
    const std::uint32_t first = live_.acquire_reserved();
    track.place(track.pool[first], t, 0, s[0]);
    track.place(track.pool[first + 1], t, 1, s[kStride]);
    line_up(track, a, first, t, size[0]);
    line_up(track, b, first + 1, t, size[kStride]);
  }

  [[gnu::always_inline]] void end_pair(const Track<Servers>& track, double t, std::uint32_t s) {
    Server& server = track.servers[s];
    const std::uint32_t r = server.serving;
    Replica& replica = track.pool[r];
    Replica& other = track.pool[r ^ 1];
    Server& across = track.servers[other.server];
    Batch& batch = track.batches[replica.slot];
    const double response = t - replica.arrival;
    double first_start = replica.time;
    batch.useful += t - first_start;
    batch.presence = batch.presence + response + response;
    --across.length;
    if (other.state == State::kServing) {
      first_start = earlier(first_start, other.time);
      batch.wasted += t - other.time;
      start_next(track, across, t);
    } else {
      unlink(across, track.pool, r ^ 1);
    }
    replica.state = other.state = State::kGone;
    --server.length;
    this->count_served(replica.slot, batch, response, first_start - replica.arrival);
    this->release(r & ~1U, replica.slot);
    start_next(track, server, t);
  }

  // Hedges. Each attempt takes the shortest queue of its group of candidates. kPair promises two
  // attempts of one candidate.

  template <bool kPair>
  [[gnu::always_inline]] void arrive_hedged(const Track<Servers>& track, double t, std::int64_t id,
                                            const std::uint32_t* s, const double* size) {
    const Hedging& hedging = model_->hedging;
    const std::uint16_t width = kPair ? 2 : live_.width();
    const std::uint16_t due = kPair ? 1 : hedging.attempts - 1;
    const std::uint32_t first = live_.acquire_reserved();
    (kPair ? track.pair_job(first) : live_.job_at(first)) = {
        .id = id, .replicas = width, .present = 1, .attempt = 1, .due = due, .sent = 1};
    for (std::size_t k = 0; k < width; ++k) {
      Replica& replica = track.pool[first + k];
      track.place(replica, t, k, s[k * kStride]);
      replica.time = size[k * kStride];
      replica.state = State::kAbsent;
    }
    const std::uint32_t r = kPair ? first : shortest(track, first);
    const double time = t + hedging.delay;
    const Timer timer{select(ends_before(track, r, t, time), kInfinity, time), ticket_of(id, 0),
                      first};
    send_hedged(track, r, t);
    kPair ? hedges_.enqueue(timer) : hedges_.set(timer, this->is_open());
  }

  [[gnu::always_inline]] void hedge_pair(const Track<Servers>& track, double t) {
    const Timer timer = hedges_.dequeue();
    const std::uint32_t far = hedges_.upcoming(8);
    prefetch_whole(track.pair_job(far));
    prefetch(&track.pool[far]);
    prefetch_whole(track.servers[track.pool[hedges_.upcoming(4) + 1].server]);
    Job& job = track.pair_job(timer.holder);
    const bool decided = Base::may(kCancelling) && job.outcome != Job::kOpen;
    if (ticket_of(job.id, 0) != timer.ticket || decided) [[unlikely]] {
      return;
    }
    job.present = job.attempt = job.sent = 2;
    job.due = 0;
    const Replica& replica = track.pool[timer.holder + 1];
    Batch& batch = track.batches[replica.slot];
    batch.replicas += 1;
    batch.presence -= t - replica.arrival;
    send_hedged(track, timer.holder + 1, t);
  }

  [[gnu::always_inline]] void end_hedged_pair(const Track<Servers>& track, double t,
                                              std::uint32_t s) {
    Server& server = track.servers[s];
    const std::uint32_t r = server.serving;
    Replica& replica = track.pool[r];
    Batch& batch = track.batches[replica.slot];
    const double response = t - replica.arrival;
    double first_start = replica.time;
    batch.presence += response;
    batch.useful += t - first_start;
    if (track.pool[r ^ 1].state != State::kAbsent) {
      first_start = earlier(first_start, cancel_hedged(track, r ^ 1, t, batch));
    }
    replica.state = State::kGone;
    --server.length;
    this->count_served(replica.slot, batch, response, first_start - replica.arrival);
    close(track.pair_job(r), r & ~1U, replica.slot);
    start_next(track, server, t);
  }

  [[gnu::always_inline]] void hedge(const Track<Servers>& track, double t) {
    const Hedging& hedging = model_->hedging;
    const Timer timer = hedges_.first();
    const std::uint32_t first = timer.holder;
    Job& job = live_.job_at(first);
    const double arrival = track.pool[first].arrival;
    const bool open = this->is_open()(timer);
    if (open) [[likely]] {
      Batch& batch = track.batches[track.pool[first].slot];
      do {
        const std::uint32_t r = shortest(track, first + job.sent * hedging.group);
        job.attempt = ++job.sent;
        ++job.present;
        --job.due;
        batch.replicas += 1;
        batch.presence -= t - arrival;
        send_hedged(track, r, t);
      } while (!hedging.stagger && job.due > 0);
    }
    hedges_.pop(this->is_open(),
                [&]() __attribute__((always_inline)) { this->prefetch_tries(hedges_); });
    if (open && job.due > 0) {
      const double next = later(arrival + job.attempt * hedging.delay, t);
      hedges_.set({next, timer.ticket, first}, this->is_open());
    }
  }

  template <bool kPair>
  [[gnu::always_inline]] void end_hedged(const Track<Servers>& track, double t, std::uint32_t s) {
    constexpr bool kDelays = Base::may(kCancelling);
    Server& server = track.servers[s];
    const std::uint32_t r = server.serving;
    Replica& replica = track.pool[r];
    const std::uint32_t first = kPair ? r & ~1U : r - replica.position;
    Job& job = live_.job_at(first);
    Batch& batch = track.batches[replica.slot];
    const double response = t - replica.arrival;
    batch.presence += response;
    replica.state = State::kGone;
    --server.length;
    if (kDelays && job.outcome != Job::kOpen) {
      batch.wasted += t - replica.time;
      if (--job.present == 0) close(job, first, replica.slot);
      return start_next(track, server, t);
    }
    batch.useful += t - replica.time;
    double first_start = t;
    std::uint32_t others = 0;  // a bit for each
    for (std::uint32_t k = 0; k < (kPair ? 2 : live_.width()); ++k) {
      const Replica& each = track.pool[first + k];
      first_start = earlier(first_start, select(each.started(), each.time, t));
      others |= static_cast<std::uint32_t>(each.present()) << k;
    }
    this->count_served(replica.slot, batch, response, first_start - replica.arrival);
    if (kDelays && others != 0) {
      job.outcome = Job::kDone;
      job.finished = 1;
      --job.present;
      this->delays_.set(this->timer(t + this->cancellation_.delay, first), this->is_live());
    } else {
      for (; others != 0; others &= others - 1) {
        cancel_hedged(track, first + std::countr_zero(others), t, batch);
      }
      close(job, first, replica.slot);
    }
    start_next(track, server, t);
  }

  // Follows the links that coming events will follow, a level deeper for each nearer one.
  template <bool kPair>
  [[gnu::always_inline]] void prefetch_ahead(const Track<Servers>& track) const {
    constexpr bool kHedged = Base::may(kHedges);
    const auto ending = [&](std::uint32_t ahead) {
      return track.or_zero(track.servers[calendar_.upcoming(ahead)].serving);
    };
    prefetch(&track.servers[calendar_.upcoming(9)]);
    const std::uint32_t far = ending(6);
    prefetch(&track.pool[far]);
    track.prefetch_replica(track.servers[calendar_.upcoming(6)].head);
    if constexpr (kPair) {
      if (kHedged) prefetch(&track.pair_job(far));
      prefetch_whole(track.servers[track.pool[ending(3) ^ 1].server]);
      if (!this->prefetches_far_) return;
      const Replica& other = track.pool[ending(1) ^ 1];
      track.prefetch_replica(other.previous);
      track.prefetch_replica(track.servers[other.server].head);
    } else {
      const std::uint32_t r = ending(3), first = r - track.pool[r].position;
      prefetch(&track.pool[first]);
      prefetch(&track.pool[first + live_.width() - 1]);
      prefetch(&live_.job_at(first));
    }
  }

 private:
  [[gnu::always_inline]] void start(Server& server, Replica& replica, std::uint32_t r, double t,
                                    double size) {
    server.serving = r;
    server.next = t + size;
    replica.time = t;
    replica.state = State::kServing;
    calendar_.push(t + size, replica.server);
  }

  [[gnu::always_inline]] void line_up(const Track<Servers>& track, Server& server, std::uint32_t r,
                                      double t, double size) {
    Replica& replica = track.pool[r];
    if (server.length++ == 0) return start(server, replica, r, t, size);
    replica.time = size;
    replica.state = State::kWaiting;
    link_last(server, track.pool, r);
  }

  [[gnu::always_inline]] void start_next(const Track<Servers>& track, Server& server, double t) {
    const std::uint32_t r = server.head;
    if (r == kNone) {
      server.serving = kNone;
      server.next = kInfinity;
      if (!Servers::kForeseen) server.free = t;
      return;
    }
    Replica& replica = track.pool[r];
    server.head = replica.next;
    start(server, replica, r, Servers::kForeseen ? later(t, replica.arrival) : t, replica.time);
  }

  [[nodiscard, gnu::always_inline]] std::uint32_t shortest(const Track<Servers>& track,
                                                           std::uint32_t group) const {
    return group + least_position(model_->hedging.group, [&](std::uint32_t i) {
             return track.servers[track.pool[group + i].server].length;
           });
  }

  // Whether a replica sent at `t` is sure to end before `time`; cancelling only brings that nearer.
  // The workload would tell of longer lines, but not exactly once a vast size has been cancelled.
  [[nodiscard, gnu::always_inline]] static bool ends_before(const Track<Servers>& track,
                                                            std::uint32_t r, double t,
                                                            double time) {
    const Server& server = track.servers[track.pool[r].server];
    const double start = select(server.length == 0, t, server.next);
    return (server.length <= 1) & (start + track.pool[r].time < time);
  }

  [[gnu::always_inline]] void send_hedged(const Track<Servers>& track, std::uint32_t r, double t) {
    const double size = track.pool[r].time;
    Server& server = track.servers[track.pool[r].server];
    track.book(server, t);
    server.free = later(server.free, t) + size;
    line_up(track, server, r, t, size);
  }

  // Returns when the replica started, or else `t`.
  [[gnu::always_inline]] double cancel_hedged(const Track<Servers>& track, std::uint32_t r,
                                              double t, Batch& batch) {
    Replica& replica = track.pool[r];
    Server& server = track.servers[replica.server];
    batch.presence += t - replica.arrival;
    track.book(server, t);
    --server.length;
    if (std::exchange(replica.state, State::kGone) == State::kServing) {
      batch.wasted += t - replica.time;
      server.free -= server.next - t;
      start_next(track, server, t);
      return replica.time;
    }
    server.free -= replica.time;
    unlink(server, track.pool, r);
    return t;
  }

  [[gnu::always_inline]] void close(Job& job, std::uint32_t first, Ledger::Slot slot) {
    job.id = kClosed;
    this->release(first, slot);
  }
};

}  // namespace replicaq
