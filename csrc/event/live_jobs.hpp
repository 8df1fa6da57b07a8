// The event engine's live jobs: what a start, a completion or a failure does to the other replicas
// of a try, and what is measured and logged of them. It does not choose servers.
#pragma once

#include <cmath>
#include <functional>
#include <tuple>

#include "event/jobs.hpp"
#include "event/service.hpp"
#include "event/timers.hpp"
#include "measure/served.hpp"
#include "model/dispatcher.hpp"

namespace replicaq {

template <class Servers, Uses kUses>
class LiveJobs : public Service<Servers, kUses> {
  using Base = Service<Servers, kUses>;

 public:
  using Base::statistics, Base::now, Base::records;

  [[gnu::cold]] LiveJobs(const Model& model, const Options& options, const StreamKey& key)
      : Base(model, options, key), cancellation_(model.cancellation), dispatcher_(model, key) {}

  void renumber_batches() override {
    for (Replica& replica : live_.replicas) replica.slot = Statistics::after_merge(replica.slot);
    for (Job& job : jobs_.all) job.slot = Statistics::after_merge(job.slot);
  }

  [[nodiscard]] Carry carry(double time) const override {
    Carry carry = Base::carry(time);
    carry.flow = statistics.accumulated_flow();
    if (time < 0x1p-900) return carry;
    // In fixed point, as the pool's order does not survive a checkpoint and must change no bit.
    const double scale = std::ldexp(1, 60 - std::ilogb(time));
    std::int64_t high = 0;
    std::int64_t low = 0;
    for (const Replica& replica : live_.replicas) {
      const double stay = select(replica.present(), time - replica.arrival, 0.0);
      const auto fixed = static_cast<std::int64_t>(stay * scale);
      high += fixed >> 31;
      low += fixed & 0x7fffffff;
    }
    carry.flow.queued += (static_cast<double>(high) * 0x1p31 + static_cast<double>(low)) / scale;
    return carry;
  }

  void snapshot() override {
    const std::uint32_t index = records.snapshots++;
    for (std::size_t column = 0; column < records.columns; ++column) {
      const std::uint32_t s = this->watched(column);
      records.queue_length[index * records.columns + column] = servers_[s].length;
      records.workload[index * records.columns + column] = this->workload_at(s);
      if (records.whole_snapshots <= index) continue;
      for (const std::uint32_t r : servers_.queue(live_, s)) {
        const Try& the_try = live_.try_of(r);
        records.add_member(*options_,
                           {the_try.id, s, index, index + 1, the_try.id < 0 ? 0 : the_try.type});
      }
    }
  }

 protected:
  using Base::due_now_, Base::live_, Base::may, Base::model_, Base::options_, Base::servers_;
  using typename Base::Replica;
  using Reason = ReplicaEnd::Reason;
  // Otherwise there are only replicas, and no table of tries.
  static constexpr bool kDetailed = kUses != 0;

  [[nodiscard]] bool replica_limit_reached() const {
    const std::uint64_t waiting = may(kFailures) ? jobs_.live() : 0;
    return std::max(live_.room(), waiting) > options_->most_live || servers_.worn_out();
  }
  [[nodiscard]] bool cancels_on_start() const { return may(kCancelling) && cancellation_.on_start; }
  [[nodiscard]] bool keeps_jobs() const { return may(kFailures) && model_->timeout.active(); }
  [[nodiscard]] bool ranks() const { return may(kAnyServer) && this->ranking_.ordered(); }
  [[nodiscard]] bool logs(const Replica& replica) const {
    return may(kRecords) && options_->log_replicas && replica.slot != Statistics::kLate;
  }
  [[nodiscard]] std::uint32_t end_of(std::uint32_t first) const {
    return first + (may(kAnyServer) ? live_.try_at(first).replicas : live_.width());
  }

  // A job stays with one dispatcher, through all its hedges and retries. A system has one today.
  Dispatcher& dispatcher_of(std::int64_t /*job*/) { return dispatcher_; }

  // Whether a timer's try is still there, and whether it is still to be decided.
  [[nodiscard]] auto is_live() const {
    return
        [this](const Timer& timer) { return live_.try_at(timer.holder).ticket() == timer.ticket; };
  }
  [[nodiscard]] auto is_open() const {
    return [this](const Timer& timer) {
      const Try& the_try = live_.try_at(timer.holder);
      return (the_try.ticket() == timer.ticket) & (the_try.outcome == Try::kOpen);
    };
  }
  [[nodiscard]] Timer timer(double time, std::uint32_t first) const {
    return {time, live_.try_at(first).ticket(), first};
  }

  // Fetches the tries of coming timers, and then the servers of their first few replicas.
  [[gnu::always_inline]] void prefetch_tries(const Timers& timers) const {
    if (!this->prefetches_) return;
    const std::uint32_t far = timers.upcoming(12);
    const std::uint32_t last = std::clamp(live_.width(), 1U, 4U) - 1;
    prefetch(&live_.try_at(far));
    prefetch(&live_[far]);
    prefetch(&live_[far + last]);
    const std::uint32_t near = timers.upcoming(6);
    for (std::uint32_t k = 0; k <= last; ++k) prefetch(&servers_[live_[near + k].server]);
  }

  // Makes room for a try with so many replicas, which place() must then fill.
  [[gnu::always_inline]] std::uint32_t open_try(std::int64_t id, std::uint32_t type,
                                                std::uint32_t replicas, Statistics::Slot slot) {
    const std::uint32_t first =
        may(kAnyServer) && live_.varied() ? live_.acquire(replicas) : live_.acquire();
    if constexpr (kDetailed) {
      live_.try_at(first) = {
          .id = id, .type = type, .replicas = static_cast<std::uint16_t>(replicas)};
    }
    for (std::uint32_t k = replicas; k < live_.width(); ++k)
      live_[first + k].state = State::kAbsent;
    awaited_ += static_cast<int>(slot != Statistics::kLate);
    return first;
  }

  [[gnu::always_inline]] void place(std::uint32_t first, std::uint32_t position, std::uint32_t s,
                                    double size, Statistics::Slot slot) {
    Replica& replica = live_[first + position];
    replica.duration = size;
    replica.arrival = now;
    replica.server = s;
    replica.position = position;
    replica.slot = slot;
    replica.state = State::kAbsent;
  }

  // `replicas` is how many the try has sent by now, this instant's included.
  [[gnu::always_inline]] void send(std::uint32_t r, std::uint32_t replicas) {
    const std::uint32_t s = live_[r].server;
    std::uint32_t type = 0;
    if constexpr (kDetailed) {
      Try& the_try = live_.try_of(r);
      ++the_try.present;
      type = the_try.type;
      if (logs(live_[r])) log_sending(r);
    }
    if (!this->join(r, replicas, type)) return;
    cancels_on_start() ? append(pending_, s) : resume(s);
  }

  // The replica is turned away: by its own server, or because too many of the others were.
  void reject(std::uint32_t r) {
    if (reports_ends()) {
      report_end(r, this->has_room(live_[r].server) ? Reason::kGivenUp : Reason::kRejected);
    }
    if (!logs(live_[r])) return;
    log_sending(r);
    log_end(r, 0, Fate::kRejected);
  }

  [[gnu::always_inline]] void resume(std::uint32_t s) {
    this->serve(s, [this](std::uint32_t r) __attribute__((always_inline)) {
      if (logs(live_[r])) records.replicas[log_rows_[r]].start = now;
      if (cancels_on_start()) append(starters_, r);
      if (!keeps_jobs()) return;
      if (Job* job = job_of(live_.try_of(r))) {
        job->first_start = earlier(job->first_start, now);
      }
    });
  }

  [[gnu::always_inline]] void resume_pending() {
    for (const std::uint32_t s : pending_) resume(s);
    pending_.clear();
  }

  [[gnu::always_inline]] void finish(std::uint32_t r) {
    const Replica& replica = live_[r];
    const std::uint32_t first = r - replica.position;
    if constexpr (!kDetailed) {
      record_done(r);
      depart(r, Servers::full_service(replica, now), Fate::kNeeded);
      cancel_rest(first, Fate::kCancelled);
      close_try(first);
    } else {
      Try& the_try = live_.try_at(first);
      const bool needed = the_try.outcome == Try::kOpen;
      const bool done = needed &&
                        (!may(kCancelling) || ++the_try.finished == cancellation_.needed) &&
                        the_try.id >= 0;
      const double service = Servers::full_service(replica, now);
      if (ranks()) left_.push_back(replica.server);
      if (reports_ends()) report_served(r, done);
      if (done) {
        record_done(r);
        succeed(the_try);
      } else if (needed && keeps_jobs() && the_try.id >= 0) {
        jobs_[the_try.job_index].useful += service;
      }
      depart(r, service, needed ? Fate::kNeeded : Fate::kSurplus);
      if (done && the_try.present > 0) {
        if (!may(kCancelling) || cancellation_.delay == 0) {
          cancel_rest(first, Fate::kCancelled);
        } else {
          delays_.set(timer(now + cancellation_.delay, first), is_live());
        }
      }
      if (the_try.present == 0) close_try(first);
    }
  }

  // finish() and the resuming after it, for a plain try of two replicas under FCFS. With no loop or
  // list it saves a tenth of the time.
  [[gnu::always_inline]] void finish_pair(std::uint32_t r) {
    const Replica& other = live_[r ^ 1];
    record_done(r);
    if (reports_ends()) report_served(r, true);
    if constexpr (kDetailed) succeed(live_.try_at(r & ~1U));
    depart(r, Servers::full_service(live_[r], now), Fate::kNeeded);
    if (other.present() && take_back(r ^ 1, Fate::kCancelled)) resume(other.server);
    close_try(r & ~1U);
  }

  // Under cancel on start, one start can remove what another server was about to take. So servers
  // resume one at a time, older jobs and earlier candidates first, as in the recursion.
  void resume_first_claim() {
    for (const std::uint32_t s : pending_) push_claim(claim_of(s));
    pending_.clear();
    due_now_ = false;
    while (!claims_.empty() && !due_now_) {
      std::ranges::pop_heap(claims_, std::greater());
      const Claim claim = claims_.back();
      claims_.pop_back();
      const std::uint32_t s = std::get<2>(claim);
      if (claim_of(s) != claim) {
        push_claim(claim_of(s));
        continue;
      }
      resume(s);
      for (const std::uint32_t r : starters_) {
        Try& the_try = live_.try_of(r);
        if (++the_try.started == cancellation_.needed && the_try.outcome != Try::kFailed) {
          cancel_unstarted(r - live_[r].position);
        }
      }
      starters_.clear();
      if constexpr (!Servers::kOneWorker) claim_again(s);
    }
  }

  void end_cancel_delay() {
    const Timer ended = delays_.first();
    delays_.pop(is_live(), [this]() __attribute__((always_inline)) { prefetch_tries(delays_); });
    if (!is_live()(ended)) return;
    cancel_rest(ended.holder, Fate::kCancelled);
    close_try(ended.holder);
  }

  void end_patience(bool others) {
    Timers& timers = others ? other_patience_ : first_patience_;
    const Timer ended = timers.first();
    timers.pop(is_live());
    if (!is_live()(ended)) return;
    const std::uint32_t first = ended.holder;
    const std::uint32_t end = others ? end_of(first) : first + 1;
    for (std::uint32_t r = first + (others ? 1 : 0); r < end; ++r) {
      if (live_[r].state == State::kWaiting) give_up(r, Fate::kExpired);
    }
    review(first);
  }

  // After replicas were lost: a try fails if nothing is left that could finish it.
  void review(std::uint32_t first) {
    const Try& the_try = live_.try_at(first);
    if (the_try.outcome != Try::kOpen) {
      if (the_try.present == 0) close_try(first);
    } else if (std::uint32_t{the_try.present} + the_try.finished + the_try.due <
               cancellation_.needed) {
      fail(first, Reason::kGivenUp);
    }
  }

  // `reason` is why the replicas that are still open cease to be.
  void fail(std::uint32_t first, Reason reason) {
    Try& the_try = live_.try_at(first);
    if (reports_ends()) report_rest(first, kNone, reason);
    the_try.outcome = Try::kFailed;
    // A try that fails would have outlasted any delay.
    Hedger& hedger = dispatcher_of(the_try.id).hedger;
    if (may(kHedges) && hedger.tracks() && the_try.attempt <= 1) hedger.observe(true);
    if (keeps_jobs()) {
      waste_finished(first);
      if (model_->timeout.cancel) cancel_rest(first, Fate::kAbandoned);
      retry_or_lose(the_try.job_index);
    } else {
      record_lost(live_[first].slot, the_try.type, live_[first].arrival);
    }
    if (the_try.present == 0) close_try(first);
  }

  void retry_or_lose(std::uint32_t index) {
    Job& job = jobs_[index];
    if (job.retry == model_->timeout.retries) return lose(index);
    ++job.retry;
    const Timer due{now + this->router_.redraw.backoff(), ticket_of(job.id, 0), index};
    retries_.set(due, [](const Timer&) { return true; });
  }

  void lose(std::uint32_t index) {
    const Job& job = jobs_[index];
    record_lost(job.slot, job.type, job.arrival);
    close_job(index);
  }

  void record_lost(Statistics::Slot slot, std::uint32_t type, double arrival) {
    if (model_->types.count() == 0 || !Statistics::measured(slot)) return;
    statistics.add_typed(slot, type, now - arrival, false, this->bin_scale_);
  }

  std::uint32_t open_job(const Job& job) {
    awaited_ += static_cast<int>(job.slot != Statistics::kLate);
    return jobs_.open(job);
  }

  const Cancellation cancellation_;
  Dispatcher dispatcher_;
  JobPool jobs_;
  Timers delays_, first_patience_, other_patience_, retries_;
  std::uint64_t awaited_ = 0;            // live tries and jobs that arrived by the horizon
  std::vector<std::uint64_t> log_rows_;  // of each replica, if they are logged
  ServedJobs served_{this->bin_scale_};  // empty between calls
  std::vector<std::uint32_t> pending_;   // servers to resume
  std::vector<std::uint32_t> left_;      // servers that the ranking has yet to hear of

 private:
  // Who starts first when cancel on start meets a tie: the try, the replica, and its server.
  using Claim = std::tuple<std::int64_t, std::uint32_t, std::uint32_t>;

  [[nodiscard]] bool reports_ends() const { return may(kFeedback) && dispatcher_.listens(); }

  // The one call of a dispatcher's hook. Replicas are open only until their try is decided, and an
  // initial workload was never sent.
  [[gnu::always_inline]] void report_end(std::uint32_t r, Reason reason,
                                         bool completes_job = false) {
    const Try& the_try = live_.try_of(r);
    if (the_try.outcome != Try::kOpen || the_try.id < 0) return;
    dispatcher_of(the_try.id)
        .on_replica_end({.reason = reason,
                         .server = live_[r].server,
                         .time = now,
                         .completes_job = completes_job,
                         .before_hedging = the_try.attempt <= 1});
  }

  [[gnu::noinline]] void report_served(std::uint32_t r, bool completes_job) {
    report_end(r, Reason::kServed, completes_job);
    if (completes_job && live_.try_of(r).present > 1) {
      report_rest(r - live_[r].position, r, Reason::kGivenUp);
    }
  }

  // Reports the replicas of a try that is about to be decided, but for the one `reported`.
  [[gnu::noinline]] void report_rest(std::uint32_t first, std::uint32_t reported, Reason reason) {
    for (std::uint32_t r = first; r < end_of(first); ++r) {
      if (r != reported && live_[r].present()) report_end(r, reason);
    }
  }

  // Null once the job is done or lost.
  Job* job_of(const Try& the_try) {
    if (the_try.job_index == kNone || jobs_[the_try.job_index].id != the_try.id) return nullptr;
    return &jobs_[the_try.job_index];
  }

  void close_job(std::uint32_t index) {
    awaited_ -= static_cast<int>(jobs_[index].slot != Statistics::kLate);
    jobs_.close(index);
  }

  [[gnu::always_inline]] void close_try(std::uint32_t first) {
    awaited_ -= static_cast<int>(live_[first].slot != Statistics::kLate);
    if constexpr (kDetailed) live_.try_at(first).id = kClosed;
    may(kAnyServer) && live_.varied() ? live_.release_varied(first) : live_.release(first);
  }

  [[gnu::always_inline]] void succeed(Try& the_try) {
    the_try.outcome = Try::kDone;
    if (keeps_jobs()) close_job(the_try.job_index);
  }

  [[gnu::always_inline]] void record_done(std::uint32_t r) {
    const Replica& replica = live_[r];
    if (may(kRecords) && options_->log_jobs && replica.slot != Statistics::kLate) {
      records.jobs.departure[live_.try_of(r).id] = now;
      records.jobs.server[live_.try_of(r).id] = replica.server;
    }
    if (!Statistics::measured(replica.slot)) {
      statistics.batch(replica.slot).served += 1;
      return;
    }
    double arrival = replica.arrival;
    double first_start = replica.start;
    const auto compare = [&](const Replica& other) {
      first_start = earlier(first_start, select(other.started(), other.start, first_start));
    };
    if (keeps_jobs()) {
      const Job& job = jobs_[live_.try_of(r).job_index];
      arrival = job.arrival;
      first_start = job.first_start;
    } else if (live_.width() == 2) {
      compare(live_[r ^ 1]);
    } else {
      const std::uint32_t first = r - replica.position;
      std::ranges::for_each(std::span(&live_[first], end_of(first) - first), compare);
    }
    served_.add(statistics, replica.slot, now - arrival, first_start - arrival);
    if (may(kRecords) && !this->source_.block.type.empty()) {
      statistics.add_typed(replica.slot, live_.try_of(r).type, now - arrival, true,
                           this->bin_scale_);
    }
  }

  // The replicas that a failed try had finished were not needed after all.
  void waste_finished(std::uint32_t first) {
    const Try& the_try = live_.try_at(first);
    if (the_try.finished == 0) return;
    const double service = std::exchange(jobs_[the_try.job_index].useful, 0);
    statistics.batch(live_[first].slot).useful -= service;
    statistics.batch(live_[first].slot).wasted += service;
    for (std::uint32_t r = first; r < end_of(first) && logs(live_[first]); ++r) {
      if (live_[r].state == State::kGone) records.replicas[log_rows_[r]].fate = Fate::kSurplus;
    }
  }

  [[gnu::always_inline]] void cancel_rest(std::uint32_t first, Fate fate) {
    // Starting after the one that finished would be quicker, but its position is random.
    for (std::uint32_t r = first, end = end_of(first); r < end; ++r) {
      if (!kDetailed && live_.width() == 2) r += static_cast<int>(!live_[r].present());
      if (!live_[r].present()) {
        if (!kDetailed && live_.width() == 2) return;
        continue;
      }
      if (live_[r].state == State::kFinished) [[unlikely]] {
        depart(r, Servers::full_service(live_[r], now), Fate::kSurplus);
      } else {
        cancel(r, fate);
      }
      if (!kDetailed && live_.width() == 2) return;
    }
  }

  void cancel_unstarted(std::uint32_t first) {
    for (std::uint32_t r = first; r < end_of(first); ++r) {
      if (live_[r].state != State::kWaiting) continue;
      give_up(r, Fate::kCancelled);
      // What that server takes instead may be older, and so go before claims already made.
      claim_again(live_[r].server);
    }
  }

  // Cancels one replica of a try that may go on without it.
  [[gnu::always_inline]] void give_up(std::uint32_t r, Fate fate) {
    if (reports_ends()) report_end(r, Reason::kGivenUp);
    cancel(r, fate);
  }

  [[gnu::always_inline]] void cancel(std::uint32_t r, Fate fate) {
    if (take_back(r, fate)) append(pending_, live_[r].server);
  }

  // Returns whether the replica's server must be resumed.
  [[gnu::always_inline]] bool take_back(std::uint32_t r, Fate fate) {
    const Withdrawal withdrawal = this->withdraw(r, may(kCancelling) ? cancellation_.cost : 0);
    if (withdrawal.midway) statistics.batch(live_[r].slot).wasted += cancellation_.cost;
    depart(r, withdrawal.service, fate);
    return withdrawal.in_service;
  }

  [[gnu::always_inline]] void depart(std::uint32_t r, double service, Fate fate) {
    Replica& replica = live_[r];
    replica.state = replica.started() ? State::kGone : State::kAbsent;
    Batch& batch = statistics.batch(replica.slot);
    (fate == Fate::kNeeded ? batch.useful : batch.wasted) += service;
    batch.presence += now - replica.arrival;
    if (logs(replica)) log_end(r, service, fate);
    if constexpr (kDetailed) --live_.try_of(r).present;
  }

  void log_sending(std::uint32_t r) {
    const Try& the_try = live_.try_of(r);
    log_rows_.resize(live_.replicas.size());
    log_rows_[r] = records.replicas.size();
    records.replicas.push_back({.job = the_try.id,
                                .arrival = now,
                                .server = static_cast<std::int32_t>(live_[r].server),
                                .retry = the_try.retry});
  }

  void log_end(std::uint32_t r, double service, Fate fate) {
    ReplicaRecord& row = records.replicas[log_rows_[r]];
    row.end = now;
    row.service = service;
    row.fate = fate;
  }

  Claim claim_of(std::uint32_t s) {
    const std::uint32_t r = this->successor(s);
    return {r == kNone ? INT64_MIN : live_.try_of(r).ticket(), r, s};
  }
  void push_claim(const Claim& claim) {
    claims_.push_back(claim);
    std::ranges::push_heap(claims_, std::greater());
  }
  void claim_again(std::uint32_t s) {
    if (const Claim fresh = claim_of(s); std::get<1>(fresh) != kNone) push_claim(fresh);
  }

  std::vector<Claim> claims_;
  std::vector<std::uint32_t> starters_;
};

}  // namespace replicaq
