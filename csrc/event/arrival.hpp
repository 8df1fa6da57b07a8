// The event engine: a job arrives, is routed, and sends its replicas.
#pragma once

#include "event/engine.hpp"

namespace replicaq {

// What a rule sees of job j.
template <bool kFcfs>
struct EventEngine<kFcfs>::Candidates {
  const Servers<kFcfs>& servers;
  const Block& block;
  int j;
  double now;

  [[nodiscard]] std::uint32_t count() const { return block.candidates(j); }
  [[nodiscard]] const Server& at(std::size_t i) const {
    return servers[block.server[i * block.stride + j]];
  }
  [[nodiscard]] double free_at(std::uint32_t i) const { return later(at(i).free, now); }
  [[nodiscard]] double workload(std::uint32_t i) const { return free_at(i) - now; }
  [[nodiscard]] std::uint32_t queue_length(std::uint32_t i) const { return at(i).length; }
  [[nodiscard]] double job_size() const { return block.job_size[j]; }
  [[nodiscard]] double uniform() const { return block.uniform[j]; }
};

template <bool kFcfs>
void EventEngine<kFcfs>::add_initial_jobs() {
  for (std::uint32_t s = 0; s < model_->initial.size(); ++s) {
    const double size = model_->initial[s];
    if (size == 0) continue;
    const std::uint32_t job = open_job(-1 - std::int64_t{s}, 0, 1);
    const std::uint32_t r = live_.first_replica(job);
    live_.replicas[r] = {size, job, s, kNone, kNone, State::kAbsent, false};
    if constexpr (kFcfs) servers_[s].free = size;
    send(r);
    resume(s);
    if (ranking_.active()) ranking_.join(s, size, 0);
  }
}

template <bool kFcfs>
[[gnu::noinline]] void EventEngine<kFcfs>::arrive() {
  Block& block = source_.block;
  const int j = cursor_;
  const std::size_t stride = block.stride;
  now = block.arrival[j];
  for (int i = 0; i < block.width; ++i) {
    __builtin_prefetch(&servers_[block.server[i * stride + j + kLookahead]]);
    if (prefetches_) {
      const std::uint32_t last = servers_[block.server[i * stride + j + kLookahead / 2]].tail;
      __builtin_prefetch(live_.replicas.data() + select(last == kNone, 0U, last));
    }
  }
  // First, so that an exception from a custom rule leaves the run as it was.
  const std::uint32_t count = route(j);
  const std::uint32_t type = block.type.empty() ? 0 : block.type[j];
  const std::uint32_t job = open_job(static_cast<std::int64_t>(arrivals), type, count);
  ++cursor_;
  ++arrivals;
  ledger.batch(ledger.index(ledger.slot())).arrivals += 1;
  if (logs_jobs()) records.jobs.push_back({now, kNotYet, -1, static_cast<std::int32_t>(type)});

  const std::uint32_t first = live_.first_replica(job);
  for (std::uint32_t k = 0; k < count; ++k) {
    const std::size_t cell = positions_[k] * stride + j;
    live_.replicas[first + k] = {block.size[cell], job,  block.server[cell], kNone, kNone,
                                 State::kAbsent,   false};
  }
  if constexpr (kFcfs) foresee(first, count);
  if (!kFcfs && model_->hedged) {
    // Until the others are sent, the job has one replica.
    live_.jobs[job].replicas = 1;
    hedged_counts_.resize(live_.jobs.size());
    hedged_counts_[job] = count;
    if (count > 1) hedges_.set(now + model_->hedge_delay, job, live_);
  }
  for (std::uint32_t k = 0; k < live_.jobs[job].replicas; ++k) send(first + k);
  if (ranking_.active()) {
    ranking_.join(block.server[j], servers_[block.server[j]].free, block.uniform[j]);
  }
  if (cancellation_.timed()) {
    first_patience_.set(now + cancellation_.first_patience, job, live_);
    other_patience_.set(now + cancellation_.other_patience, job, live_);
  }
  if (cancellation_.on_start) settle();
}

// Lists the positions that get a replica, in rising order, and returns their number.
template <bool kFcfs>
[[gnu::always_inline]] inline std::uint32_t EventEngine<kFcfs>::route(int j) {
  Block& block = source_.block;
  const Candidates candidates{servers_, block, j, now};
  if (ranking_.active()) {
    block.server[j] = ranking_.choose(block.uniform[j]);
    block.size[j] = earlier(block.size[j] / model_->speed(block.server[j]), kLongest);
    return 1;
  }
  if (model_->route) return route_custom(candidates);
  // positions_ starts as 0, 1, 2, ..., and only other rules change it.
  if (std::holds_alternative<All>(model_->rule)) return candidates.count();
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

template <bool kFcfs>
std::uint32_t EventEngine<kFcfs>::route_custom(const Candidates& candidates) {
  std::vector<std::int64_t> queue_lengths(candidates.count());
  for (std::uint32_t i = 0; i < candidates.count(); ++i) {
    queue_lengths[i] = candidates.queue_length(i);
    job_room_[i] = candidates.workload(i);
  }
  positions_ = model_->route(queue_lengths, std::span(job_room_).first(candidates.count()));
  std::ranges::sort(positions_);
  return positions_.size();
}

template <bool kFcfs>
[[gnu::always_inline]] inline std::uint32_t EventEngine<kFcfs>::open_job(std::int64_t id,
                                                                         std::uint32_t type,
                                                                         std::uint32_t replicas) {
  const std::uint32_t job = live_.acquire();
  live_.jobs[job] = {now, id, ledger.slot(), type, static_cast<std::uint16_t>(replicas), 0, 0, 0};
  if (!closed) {
    ++awaited_;
    counted_ = std::max(counted_, id + 1);
  }
  return job;
}

// Runs the recursion, for the workloads alone.
template <bool kFcfs>
[[gnu::always_inline]] inline void EventEngine<kFcfs>::foresee(std::uint32_t first,
                                                               std::uint32_t count) {
  const Replica* replicas = &live_.replicas[first];
  const JobPlan job{job_room_.data(), job_room_.data() + count, count};
  for (std::uint32_t k = 0; k < count; ++k) {
    book(replicas[k].server);
    job.start[k] = later(servers_[replicas[k].server].free, now);
    job.size[k] = replicas[k].size;
  }
  const double done = resolve<false>(cancellation_, now, job, contest_);
  for (std::uint32_t k = 0; k < count; ++k) {
    double& free = servers_[replicas[k].server].free;
    free = free_after<false, true>(cancellation_, job, k, done, free);
  }
}

template <bool kFcfs>
[[gnu::always_inline]] inline void EventEngine<kFcfs>::send(std::uint32_t r) {
  const Replica& replica = live_.replicas[r];
  Job& job = live_.jobs[replica.job];
  const std::uint32_t s = replica.server;
  ++job.present;
  if constexpr (!kFcfs) {
    book(s);
    servers_[s].free = later(servers_[s].free, now) + replica.size;
  }
  if (options_->log_replicas && job.id < counted_) [[unlikely]] {
    log_rows_.resize(live_.replicas.size());
    log_rows_[r] = records.replicas.size();
    records.replicas.push_back({.job = job.id, .arrival = now, .server = static_cast<int>(s)});
  }
  if (!servers_.join(*model_, live_, r)) return;
  cancellation_.on_start ? mark_pending(s) : resume(s);
}

// Enters a server's busy time and workload up to now, before its workload jumps.
template <bool kFcfs>
[[gnu::always_inline]] inline void EventEngine<kFcfs>::book(std::uint32_t s) {
  Server& server = servers_[s];
  const double workload = later(server.free, server.booked) - server.booked;
  const double busy = earlier(workload, now - server.booked);
  server.booked = now;
  Batch& batch = ledger.batch(ledger.index(ledger.slot()));
  batch.busy += busy;
  batch.area += busy * (workload - busy / 2);
  if (options_->by_server) server_busy_[s] += busy;
}

}  // namespace replicaq
