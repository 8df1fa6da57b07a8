// The event engine: a job arrives, is routed, and sends its replicas.
#pragma once

#include "event/engine.hpp"

namespace replicaq {

// What a rule sees of job j.
template <class Servers, bool kPlain>
struct EventEngine<Servers, kPlain>::Candidates {
  const Servers& servers;
  const Block& block;
  int j;
  double now;

  [[nodiscard]] std::uint32_t count() const { return block.candidates(j); }
  [[nodiscard]] const auto& at(std::size_t i) const {
    return servers[block.server[i * block.stride + j]];
  }
  [[nodiscard]] double free_at(std::uint32_t i) const { return later(at(i).free, now); }
  [[nodiscard]] double workload(std::uint32_t i) const { return free_at(i) - now; }
  [[nodiscard]] std::uint32_t queue_length(std::uint32_t i) const { return at(i).length; }
  [[nodiscard]] double job_size() const { return block.job_size[j]; }
  [[nodiscard]] double uniform() const { return block.uniform[j]; }
};

template <class Servers, bool kPlain>
void EventEngine<Servers, kPlain>::add_initial_jobs() {
  for (std::uint32_t s = 0; s < model_->initial.size(); ++s) {
    const double size = model_->initial[s];
    if (size == 0) continue;
    const std::uint32_t first = open_job(-1 - std::int64_t{s}, kNone, 1);
    place(first, 0, s, size);
    if constexpr (kFcfs) {
      servers_[s].free = size;
      book_initial(s, size);
    }
    send(first, 1);
  }
  if (cancels_on_start()) resume_first_claim();
}

// kPair promises two candidates that both get a replica, so that every loop unrolls.
template <class Servers, bool kPlain>
template <bool kPair>
[[gnu::noinline]] void EventEngine<Servers, kPlain>::arrive() {
  const Block& block = source_.block;
  const int j = cursor_;
  const std::size_t stride = kPair ? kStride : block.stride;
  const std::size_t width = kPair ? 2 : block.width;
  const std::uint32_t* const server = block.server.data() + j;
  now = block.arrival[j];
  if (prefetches_) {
    for (std::size_t i = 0; i < width; ++i) {
      prefetch(&servers_[server[i * stride + kLookahead / 2]]);
      servers_.prefetch_extra(server[i * stride + kLookahead / 2]);
      prefetch_replica(servers_.joined_last(server[i * stride + kLookahead / 4]));
    }
  }
  // First, so that an exception from a custom rule leaves the run as it was.
  const std::uint32_t count = kPair || takes_all_ ? width : route(j);
  const std::uint32_t type = kPlain || block.type.empty() ? 0 : block.type[j];
  const std::uint32_t first = open_job(static_cast<std::int64_t>(arrivals), type, count);
  ++cursor_;
  ++arrivals;
  ledger.batch(ledger.slot()).arrivals += 1;
  if (!kPlain && logs_jobs()) {
    records.jobs.push_back({now, kNotYet, -1, static_cast<std::int32_t>(type)});
  }

  for (std::uint32_t k = 0; k < count; ++k) {
    const std::size_t row = (kPair ? k : positions_[k]) * stride;
    place(first, k, server[row], block.size[row + j]);
  }
  if constexpr (kFcfs) foresee(first, count);
  const std::uint32_t sent = !kPlain && model_->hedged ? 1 : count;
  if constexpr (kPair) {
    send(first, 2);
    send(first + 1, 2);
  } else {
    for (std::uint32_t k = 0; k < sent; ++k) send(first + k, sent);
  }
  if constexpr (kPlain) return;

  if (sent < count) hedges_.set(now + model_->hedge_delay, first, live_);
  if (ranks()) ranking_.join(*server, servers_[*server].free, block.uniform[j]);
  if (cancellation_.timed()) {
    first_patience_.set(now + cancellation_.first_patience, first, live_);
    other_patience_.set(now + cancellation_.other_patience, first, live_);
  }
  if (cancels_on_start()) settle();
}

// Lists the positions that get a replica, in rising order, and returns their number.
template <class Servers, bool kPlain>
std::uint32_t EventEngine<Servers, kPlain>::route(int j) {
  Block& block = source_.block;
  const Candidates candidates{servers_, block, j, now};
  if (!kPlain && ranking_.active()) {
    block.server[j] = choose_among_all(block.uniform[j]);
    block.size[j] = earlier(block.size[j] / model_->speed(block.server[j]), kLongest);
    return 1;
  }
  if (!kPlain && model_->route) return route_custom(candidates);
  return std::visit(
      [&]<class R>(const R& rule) {
        std::uint32_t count = 0;
        if constexpr (R::kChoosesOne) {
          positions_[count++] = rule.choose(candidates);
        } else {
          admit(rule, candidates, taken_.data());
          for (std::uint32_t i = 0; i < candidates.count(); ++i) {
            positions_[count] = i;
            count += taken_[i];
          }
        }
        return count;
      },
      model_->rule);
}

template <class Servers, bool kPlain>
std::uint32_t EventEngine<Servers, kPlain>::choose_among_all(double uniform) {
  if (!ranking_.ordered()) {
    const auto idle = [this](std::uint32_t s) { return servers_[s].length == 0; };
    if (const std::uint32_t s = ranking_.probe(uniform, idle); s != kNone) return s;
    ranking_.start_order();
    for (std::uint32_t s = 0; s < model_->servers; ++s) {
      if (!idle(s)) ranking_.join(s, servers_[s].free, uniform);
    }
  }
  return ranking_.choose(uniform);
}

template <class Servers, bool kPlain>
std::uint32_t EventEngine<Servers, kPlain>::route_custom(const Candidates& candidates) {
  std::vector<std::int64_t> queue_lengths(candidates.count());
  for (std::uint32_t i = 0; i < candidates.count(); ++i) {
    queue_lengths[i] = candidates.queue_length(i);
    job_room_[i] = candidates.workload(i);
  }
  positions_ = model_->route(queue_lengths, std::span(job_room_).first(candidates.count()));
  std::ranges::sort(positions_);
  return positions_.size();
}

template <class Servers, bool kPlain>
[[gnu::always_inline]] inline std::uint32_t EventEngine<Servers, kPlain>::open_job(
    std::int64_t id, std::uint32_t type, std::uint32_t replicas) {
  const std::uint32_t first = live_.acquire();
  if constexpr (!kPlain)
    live_.job(first) = {id, type, static_cast<std::uint16_t>(replicas), 0, 0, 0};
  for (std::uint32_t k = replicas; k < live_.width(); ++k) live_[first + k].state = State::kAbsent;
  awaited_ += static_cast<int>(!closed);
  return first;
}

template <class Servers, bool kPlain>
[[gnu::always_inline]] inline void EventEngine<Servers, kPlain>::place(std::uint32_t first,
                                                                       std::uint32_t position,
                                                                       std::uint32_t s,
                                                                       double size) {
  Replica& replica = live_[first + position];
  replica.time = size;
  replica.arrival = now;
  replica.server = s;
  replica.position = position;
  replica.slot = ledger.slot();
  replica.state = State::kAbsent;
}

// Runs the recursion for the workloads alone, and books the work that it adds.
template <class Servers, bool kPlain>
[[gnu::always_inline]] inline void EventEngine<Servers, kPlain>::foresee(std::uint32_t first,
                                                                         std::uint32_t count) {
  const double t = now;
  const Replica* replicas = &live_[first];
  const auto run = [&](const JobPlan& job) __attribute__((always_inline)) {
    for (std::uint32_t k = 0; k < job.count; ++k) {
      job.start[k] = later(servers_[replicas[k].server].free, t);
      job.size[k] = replicas[k].time;
    }
    const double done = resolve<kPlain>(cancellation_, t, job, contest_);
    double busy = 0;
    double area = 0;
    for (std::uint32_t k = 0; k < job.count; ++k) {
      double& free = servers_[replicas[k].server].free;
      const double start = later(free, t);
      free = free_after<kPlain, !kPlain>(cancellation_, job, k, done, start);
      busy += free - start;
      area += (free - start) * ((free + start) / 2 - t);
      if (options_->by_server) server_busy_[replicas[k].server] += free - start;
    }
    ledger.batch(ledger.slot()).busy += busy;
    ledger.batch(ledger.slot()).area += area;
  };
  if (count == 2) {
    std::array<double, 2> start, size;
    run({start.data(), size.data(), 2});
  } else {
    run({job_room_.data(), job_room_.data() + count, count});
  }
}

// `replicas` is how many the job has sent by now, this instant's included.
template <class Servers, bool kPlain>
[[gnu::always_inline]] inline void EventEngine<Servers, kPlain>::send(std::uint32_t r,
                                                                      std::uint32_t replicas) {
  const Replica& replica = live_[r];
  const std::uint32_t s = replica.server;
  std::uint32_t type = 0;
  if constexpr (!kPlain) {
    Job& job = live_.job(r);
    ++job.present;
    type = job.type;
    if (logs(replica)) {
      log_rows_.resize(live_.replicas.size());
      log_rows_[r] = records.replicas.size();
      records.replicas.push_back({.job = job.id, .arrival = now, .server = static_cast<int>(s)});
    }
  }
  if constexpr (!kFcfs) {
    book(s);
    servers_[s].free = later(servers_[s].free, now) + replica.time;
  }
  if (!servers_.join(live_, r, replicas, type)) return;
  cancels_on_start() ? append(pending_, s) : resume(s);
}

// Without the recursion, a server's busy time and workload are entered up to now, each time
// before its workload jumps.
template <class Servers, bool kPlain>
[[gnu::always_inline]] inline void EventEngine<Servers, kPlain>::book(std::uint32_t s) {
  if constexpr (!kFcfs) {
    auto& server = servers_[s];
    const double workload = later(server.free, server.booked) - server.booked;
    const double busy = earlier(workload, now - server.booked);
    server.booked = now;
    Batch& batch = ledger.batch(ledger.slot());
    batch.busy += busy;
    batch.area += busy * (workload - busy / 2);
    if (options_->by_server) server_busy_[s] += busy;
  }
}

}  // namespace replicaq
