// The event engine: what happens at one instant, in the order that engine.hpp gives.
#pragma once

#include <functional>

#include "event/engine.hpp"

namespace replicaq {

template <bool kFcfs>
[[gnu::always_inline]] inline double EventEngine<kFcfs>::next_event(double limit) {
  double timer = kInfinity;
  if (has_timers_) {
    timer = earlier(earlier(delays_.next_time(), hedges_.next_time()),
                    earlier(first_patience_.next_time(), other_patience_.next_time()));
  }
  return earlier(next_in_calendar(earlier(limit, timer)), timer);
}

template <bool kFcfs>
[[gnu::always_inline]] inline double EventEngine<kFcfs>::next_in_calendar(double limit) {
  return calendar_.next_time(
      limit,
      [this](const Calendar::Entry& entry) { return servers_[entry.server].next == entry.time; },
      [this](std::span<const Calendar::Entry> due) { prefetch_events(due); });
}

// Follows the links that these events will follow, one level at a time, so that misses overlap.
template <bool kFcfs>
void EventEngine<kFcfs>::prefetch_events(std::span<const Calendar::Entry> due) const {
  const Replica* replicas = live_.replicas.data();
  const auto fetch = [&](std::uint32_t r) {
    r = select(r == kNone, 0U, r);
    __builtin_prefetch(replicas + r);
    if constexpr (!kFcfs) __builtin_prefetch(&live_.ranks[r]);
  };
  const auto ending = [&](const Calendar::Entry& entry) {
    const Server& server = servers_[entry.server];
    const std::uint32_t r = server.serving;
    const std::uint32_t known = kFcfs ? r : select(r == kNone, server.heap, r);
    return select(known == kNone, 0U, known);
  };
  if (!prefetches_) return;
  for (const Calendar::Entry& entry : due) {
    fetch(ending(entry));
    fetch(kFcfs ? servers_[entry.server].head : servers_[entry.server].heap);
  }
  // Jobs have room for more replicas than they use, so the neighbour is at worst a wasted fetch.
  const auto sibling = [&](const Calendar::Entry& entry) {
    return std::min<std::size_t>(ending(entry) ^ 1, live_.replicas.size() - 1);
  };
  for (const Calendar::Entry& entry : due) {
    __builtin_prefetch(&live_.jobs[replicas[ending(entry)].job]);
    const Replica& other = replicas[sibling(entry)];
    __builtin_prefetch(&servers_[other.server]);
  }
  for (const Calendar::Entry& entry : due) {
    const Replica& other = replicas[sibling(entry)];
    const std::uint32_t head = servers_[entry.server].head;
    __builtin_prefetch(&live_.jobs[replicas[select(head == kNone, 0U, head)].job]);
    fetch(servers_[other.server].head);
    fetch(other.previous);
    fetch(other.next);
  }
}

template <bool kFcfs>
[[gnu::noinline]] void EventEngine<kFcfs>::settle() {
  do {
    due_now_ = false;
    while (next_in_calendar(now) <= now) {
      const std::uint32_t s = calendar_.pop();
      if (servers_[s].next != now) continue;
      servers_.complete(live_, s, now, [this](std::uint32_t r) {
        live_.replicas[r].state = State::kAbsent;
        finished_.push_back(r);
      });
      mark_pending(s);
    }
    // Of a job's replicas that end together, the earliest candidate counts first.
    if (finished_.size() > 1) std::ranges::sort(finished_);
    for (const std::uint32_t r : finished_) finish(r);
    finished_.clear();
    while (delays_.next_time() <= now) {
      if (const std::uint32_t job = delays_.pop(live_); job != kNone) cancel_rest(job);
    }
    if (cancellation_.on_start) {
      resume_first_claim();
    } else {
      for (const std::uint32_t s : pending_) {
        servers_[s].pending = false;
        resume(s);
      }
      pending_.clear();
    }
  } while (due_now_ || (has_timers_ && end_timer()));

  if (!ranking_.active()) return;
  std::ranges::sort(left_);
  for (const std::uint32_t s : left_) ranking_.leave(s);
  left_.clear();
}

template <bool kFcfs>
[[gnu::always_inline]] inline void EventEngine<kFcfs>::finish(std::uint32_t r) {
  const Replica& replica = live_.replicas[r];
  Job& job = live_.jobs[replica.job];
  const std::uint32_t finished = ++job.finished;
  if (ranking_.active()) left_.push_back(replica.server);
  if (finished == cancellation_.needed && job.id >= 0) {
    const double response = now - job.arrival;
    if (job.slot != Ledger::kUnmeasured) {
      const std::uint32_t index = ledger.index(job.slot);
      Batch& batch = ledger.batch(index);
      batch.served += 1;
      batch.response += response;
      batch.response_squared += response * response;
      Epoch& epoch = ledger.epoch(index);
      epoch.response.add(bin_of(response, bin_scale_));
      epoch.fastest = earlier(epoch.fastest, response);
      epoch.slowest = later(epoch.slowest, response);
      if (!source_.block.type.empty())
        ledger.add_typed(index, job.type, response, true, bin_scale_);
    }
    if (options_->log_jobs && job.id < counted_) {
      records.jobs[job.id].departure = now;
      records.jobs[job.id].server = static_cast<std::int32_t>(replica.server);
    }
    if (cancellation_.delay == 0) {
      cancel_rest(replica.job);
    } else if (job.present > 1) {
      delays_.set(now + cancellation_.delay, replica.job, live_);
    }
  }
  depart(r, replica.size, finished <= cancellation_.needed ? Fate::kNeeded : Fate::kSurplus);
}

template <bool kFcfs>
[[gnu::always_inline]] inline void EventEngine<kFcfs>::cancel_rest(std::uint32_t job) {
  const std::uint32_t first = live_.first_replica(job);
  const std::uint32_t end = first + live_.jobs[job].replicas;
  for (std::uint32_t r = first; r < end; ++r) {
    if (live_.replicas[r].state != State::kAbsent) cancel(r, Fate::kCancelled);
  }
}

template <bool kFcfs>
void EventEngine<kFcfs>::cancel(std::uint32_t r, Fate fate) {
  Replica& replica = live_.replicas[r];
  const std::uint32_t s = replica.server;
  const Withdrawal withdrawal = servers_.withdraw(live_, r, now);
  replica.state = State::kAbsent;
  const bool charged = cancellation_.cost > 0 && withdrawal.midway;
  if constexpr (!kFcfs) {
    book(s);
    servers_[s].free += (charged ? cancellation_.cost : 0) - (replica.size - withdrawal.service);
  }
  if (charged) {
    blocked_until_ = now + cancellation_.cost;
    servers_.block(s, blocked_until_);
    calendar_.push(blocked_until_, s);
    due_now_ |= blocked_until_ <= now;
    ledger.batch(ledger.index(live_.jobs[replica.job].slot)).wasted += cancellation_.cost;
  } else if (withdrawal.in_service) {
    mark_pending(s);
  }
  depart(r, withdrawal.service, fate);
}

template <bool kFcfs>
[[gnu::always_inline]] inline void EventEngine<kFcfs>::depart(std::uint32_t r, double service,
                                                              Fate fate) {
  const Replica& replica = live_.replicas[r];
  Job& job = live_.jobs[replica.job];
  Batch& batch = ledger.batch(ledger.index(job.slot));
  (fate == Fate::kNeeded ? batch.useful : batch.wasted) += service;
  batch.presence += now - job.arrival;
  if constexpr (!kFcfs) {
    // Rounding must not leave work at an empty server.
    Server& server = servers_[replica.server];
    if (server.length == 0) {
      book(replica.server);
      server.free = server.blocked ? server.next : now;
    }
  }
  if (options_->log_replicas && job.id < counted_) [[unlikely]] {
    ReplicaRecord& row = records.replicas[log_rows_[r]];
    row.end = now;
    row.service = service;
    row.fate = static_cast<std::int32_t>(fate);
  }
  if (--job.present == 0) close_job(replica.job);
}

template <bool kFcfs>
[[gnu::always_inline]] inline void EventEngine<kFcfs>::close_job(std::uint32_t index) {
  const Job& job = live_.jobs[index];
  if (job.finished == 0 && job.slot != Ledger::kUnmeasured && !source_.block.type.empty()) {
    ledger.add_typed(ledger.index(job.slot), job.type, now - job.arrival, false, bin_scale_);
  }
  awaited_ -= static_cast<int>(job.id < counted_);
  live_.release(index);
}

template <bool kFcfs>
[[gnu::always_inline]] inline void EventEngine<kFcfs>::mark_pending(std::uint32_t s) {
  if (!std::exchange(servers_[s].pending, true)) pending_.push_back(s);
}

template <bool kFcfs>
void EventEngine<kFcfs>::resume(std::uint32_t s) {
  if (!servers_.resume(live_, s, now, [this](std::uint32_t r) { note_start(r); })) return;
  calendar_.push(servers_[s].next, s);
  due_now_ |= servers_[s].next <= now;
}

template <bool kFcfs>
[[gnu::always_inline]] inline void EventEngine<kFcfs>::note_start(std::uint32_t r) {
  Replica& replica = live_.replicas[r];
  if (!kFcfs && replica.started) return;
  replica.started = true;
  Job& job = live_.jobs[replica.job];
  if (options_->log_replicas && job.id < counted_) [[unlikely]] {
    records.replicas[log_rows_[r]].start = now;
  }
  if (++job.started == 1 && job.slot != Ledger::kUnmeasured && job.id >= 0) {
    const double waiting = now - job.arrival;
    const std::uint32_t index = ledger.index(job.slot);
    ledger.batch(index).waiting += waiting;
    ledger.batch(index).waiting_squared += waiting * waiting;
    ledger.epoch(index).waiting.add(bin_of(waiting, bin_scale_));
  }
}

// Under cancel on start, one start can remove what another server was about to take. So servers
// resume one at a time, older jobs and earlier candidates first, as in the recursion.
template <bool kFcfs>
void EventEngine<kFcfs>::resume_first_claim() {
  const auto claim_of = [this](std::uint32_t s) {
    const std::uint32_t r = servers_.successor(live_, s, now);
    const std::int64_t id = r == kNone ? INT64_MIN : live_.jobs[live_.replicas[r].job].id;
    return Claim{id, r, s};
  };
  const auto push = [this](const Claim& claim) {
    claims_.push_back(claim);
    std::ranges::push_heap(claims_, std::greater());
  };
  for (const std::uint32_t s : pending_) push(claim_of(s));
  pending_.clear();
  while (!claims_.empty() && !due_now_) {
    std::ranges::pop_heap(claims_, std::greater());
    const Claim claim = claims_.back();
    claims_.pop_back();
    const auto [id, r, s] = claim;
    if (claim_of(s) != claim) {
      push(claim_of(s));
      continue;
    }
    servers_[s].pending = false;
    const bool starts = r != kNone && !live_.replicas[r].started;
    resume(s);
    if (!starts) continue;
    const std::uint32_t job = live_.replicas[r].job;
    if (live_.jobs[job].started != cancellation_.needed) continue;
    const std::uint32_t first = live_.first_replica(job);
    for (std::uint32_t other = first; other < first + live_.jobs[job].replicas; ++other) {
      if (!live_.replicas[other].started) cancel(other, Fate::kCancelled);
    }
  }
}

// Ends one timer that is due, if there is one.
template <bool kFcfs>
bool EventEngine<kFcfs>::end_timer() {
  if (!kFcfs && hedges_.next_time() <= now) {
    const std::uint32_t index = hedges_.pop(live_);
    if (index == kNone) return true;
    Job& job = live_.jobs[index];
    job.replicas = hedged_counts_[index];
    for (std::uint32_t k = 1; k < job.replicas; ++k) send(live_.first_replica(index) + k);
    // A replica's stay is counted from the job's arrival.
    ledger.batch(ledger.index(job.slot)).presence -= (job.replicas - 1) * (now - job.arrival);
    return true;
  }
  const bool others = other_patience_.next_time() <= now;
  if (!others && first_patience_.next_time() > now) return false;
  const std::uint32_t job = (others ? other_patience_ : first_patience_).pop(live_);
  if (job == kNone) return true;
  const std::uint32_t first = live_.first_replica(job);
  const std::uint32_t end = first + (others ? live_.jobs[job].replicas : 1);
  for (std::uint32_t r = first + (others ? 1 : 0); r < end; ++r) {
    if (!live_.replicas[r].started) cancel(r, Fate::kExpired);
  }
  return true;
}

}  // namespace replicaq
