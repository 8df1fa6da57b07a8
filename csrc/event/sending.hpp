// The event engine's sending of replicas. Jobs arrive, hedges are sent, and tries time out and are
// made again. Each time, the job's Dispatcher chooses the servers.
//
// Ctrl-C may stop a user's rule, and the run must then go on as if it had not. So each step asks
// the rule before it changes anything, and takes back what it drew in order to ask.
#pragma once

#include "event/hedge_round.hpp"
#include "event/live_jobs.hpp"
#include "model/lindley.hpp"

namespace replicaq {

template <class Servers, Uses kUses>
class Sending : public LiveJobs<Servers, kUses> {
  using Base = LiveJobs<Servers, kUses>;

 public:
  using Base::arrivals, Base::statistics, Base::now, Base::records;

  Sending(const Model& model, const Options& options, const StreamKey& key)
      : Base(model, options, key),
        takes_pair_(supports(FastPath::kSendingPairs, model) && model.candidates == 2 &&
                    std::holds_alternative<All>(model.rule)),
        hedges_blindly_(supports(FastPath::kBlindHedges, model) && model.hedging.active &&
                        model.hedging.group == 1 && std::holds_alternative<First>(model.rule)) {}

 protected:
  using Base::cancellation_, Base::dispatcher_of, Base::jobs_, Base::retries_;
  using Base::live_, Base::may, Base::model_, Base::router_, Base::servers_, Base::source_;
  using typename Base::Reason;
  using typename Base::Replica;

  [[gnu::cold]] void add_initial_jobs() {
    for (std::uint32_t s = 0; s < model_->initial.size(); ++s) {
      const double size = model_->initial[s];
      if (size == 0) continue;
      if constexpr (Servers::kLindley) {
        servers_[s].free = size;
        this->accumulate_initial(s, size);
      }
      for (std::uint32_t worker = 0; worker < model_->workers_at(s); ++worker) {
        const std::uint32_t first =
            this->open_try(-1 - std::int64_t{s}, kNone, 1, statistics.slot());
        this->place(first, 0, s, size, statistics.slot());
        this->send(first, 1);
      }
    }
  }

  [[gnu::always_inline]] void arrive() { takes_pair_ ? arrive_as<true>() : arrive_as<false>(); }

  // The first of the timers that end after the servers have settled.
  [[nodiscard, gnu::always_inline]] double next_timer() const {
    double time = may(kHedges) ? hedges_.next_time() : kInfinity;
    if constexpr (may(kCancelling)) {
      time = earlier(time,
                     earlier(this->first_patience_.next_time(), this->other_patience_.next_time()));
    }
    if constexpr (may(kFailures)) {
      time = earlier(time, earlier(timeouts_.next_time(), retries_.next_time()));
    }
    return time;
  }

  // Ends one timer that is due.
  [[gnu::noinline]] void end_timer() {
    if (may(kStaleView) && this->stale_.active()) this->stale_.advance(now);
    if constexpr (may(kHedges)) {
      if (hedges_.next_time() <= now) return end_hedge();
    }
    if constexpr (may(kCancelling)) {
      if (this->other_patience_.next_time() <= now) return this->end_patience(true);
      if (this->first_patience_.next_time() <= now) return this->end_patience(false);
    }
    if constexpr (may(kFailures)) {
      if (timeouts_.first() > retries_.first()) return retry();
      const Timer ended = timeouts_.first();
      timeouts_.pop(this->is_open(), [this]() __attribute__((always_inline)) {
        prefetch(&live_.try_at(timeouts_.upcoming(kTimeoutsAhead)));
      });
      if (this->is_open()(ended)) this->fail(ended.holder, Reason::kTimedOut);
    }
  }

  // Sends the hedges that Ctrl-C held up. Nothing else may come between those of one round.
  void resume_round() { send_round(hedges_.first().holder); }

  Timers hedges_, timeouts_;
  HedgeRound round_;

 private:
  // The try of the timeout that is so many away is prefetched.
  static constexpr std::size_t kTimeoutsAhead = 24;

  // Whose try is being sent.
  struct Sender {
    std::int64_t id;
    std::uint32_t type;
    Statistics::Slot slot;
    std::uint32_t job_index = kNone;
  };

  [[nodiscard]] bool hedged() const { return may(kHedges) && model_->hedging.active; }

  // kPair promises two candidates that both get a replica, so that every loop unrolls.
  template <bool kPair>
  [[gnu::noinline]] void arrive_as() {
    const Block& block = source_.block;
    const int j = this->cursor_;
    const std::size_t stride = kPair ? kStride : block.stride;
    const std::uint32_t* const server = block.server.data() + j;
    now = block.arrival[j];
    if (may(kStaleView) && this->stale_.active()) this->stale_.advance(now);
    if (this->prefetches_ && block.listed) {
      const std::size_t looked_at = hedged() ? model_->hedging.group : block.width;
      for (std::size_t i = 0; i < (kPair ? 2 : looked_at); ++i) {
        prefetch(&servers_[server[i * stride + kLookahead / 2]]);
        servers_.prefetch_extra(server[i * stride + kLookahead / 2]);
        this->prefetch_replica(servers_.joined_last(server[i * stride + kLookahead / 4]));
      }
    }
    const Offer offer = block.offer(j, static_cast<std::int64_t>(arrivals));
    if constexpr (kPair) {
      const std::array<Pick, 2> both{
          {{block.size[j], server[0], 0}, {block.size[stride + j], server[stride], 1}}};
      dispatch(admit(offer), std::span(both));
    } else if (hedged()) {
      const std::span<const Pick> picks = choose(first_attempt(offer));
      Hedger& hedger = dispatcher_of(offer.job).hedger;
      hedger.earn();
      const Sender sender = admit(offer);
      if (hedger.tracks()) statistics.batch(sender.slot).delay += hedger.delay();
      dispatch_hedged(sender, offer, picks);
    } else {
      const std::span<const Pick> picks = choose(offer);
      dispatch(admit(offer), picks);
      if (this->ranks()) {
        this->ranking_.join(picks[0].server, servers_[picks[0].server].free, offer.uniform);
      }
    }
  }

  // Counts a job that has arrived, and moves on to the next in the block.
  [[gnu::always_inline]] Sender admit(const Offer& offer) {
    Sender sender{offer.job, may(kRecords) ? offer.type : 0, statistics.slot()};
    ++this->cursor_;
    ++arrivals;
    statistics.batch(sender.slot).arrivals += 1;
    if (may(kRecords) && this->logs_jobs()) {
      records.jobs.add(now, offer.type);
    }
    if (this->keeps_jobs()) {
      sender.job_index = this->open_job({.id = offer.job,
                                         .arrival = now,
                                         .size = offer.job_size,
                                         .type = offer.type,
                                         .slot = sender.slot});
    }
    return sender;
  }

  void retry() {
    const std::uint32_t index = retries_.first().holder;
    const auto pop = [this] { retries_.pop([](const Timer&) { return true; }); };
    // Arrivals stop at the limit on live replicas, and a storm of retries must too.
    if (live_.room() > this->options_->most_live) {
      pop();
      this->cut_short = true;
      return this->lose(index);
    }
    const Job& job = jobs_[index];
    const Sender sender{job.id, job.type, job.slot, index};
    Offer offer{};
    const std::span<const Pick> picks = router_.redraw.undoing_if_interrupted([&] {
      offer = router_.redraw.offer(job.id, job.type, job.size);
      return choose(hedged() ? first_attempt(offer) : offer);
    });
    pop();
    hedged() ? dispatch_hedged(sender, offer, picks) : dispatch(sender, picks);
  }

  // The replicas to send. They last until the next choice.
  [[gnu::always_inline]] std::span<const Pick> choose(const Offer& offer) {
    if (may(kHedges) && hedges_blindly_) {
      pick_ = {offer.size[0], offer.server[0], 0};
    } else if (may(kAnyServer) && this->ranking_.active()) {
      const std::uint32_t s = choose_by_ranking(offer.uniform);
      pick_ = {model_->time_at(0, s, offer.size[0]), s, 0};
    } else {
      return route(offer);
    }
    return {&pick_, 1};
  }

  [[gnu::noinline]] std::span<const Pick> route(const Offer& offer) {
    return router_.template route_by_policy<!may(kAnyServer)>(dispatcher_of(offer.job), offer,
                                                              this->view(), now);
  }

  std::uint32_t choose_by_ranking(double uniform) {
    Ranking& ranking = this->ranking_;
    if (!ranking.ordered()) {
      const auto idle = [this](std::uint32_t s) { return servers_[s].length == 0; };
      if (const std::uint32_t s = ranking.probe(uniform, idle); s != kNone) return s;
      ranking.start_order();
      for (std::uint32_t s = 0; s < model_->servers; ++s) {
        if (!idle(s)) ranking.join(s, servers_[s].free, uniform);
      }
    }
    return ranking.choose(uniform);
  }

  [[gnu::always_inline]] std::uint32_t begin_try(const Sender& sender, std::uint32_t replicas) {
    const std::uint32_t first = this->open_try(sender.id, sender.type, replicas, sender.slot);
    if (this->keeps_jobs()) {
      live_.try_at(first).job_index = sender.job_index;
      live_.try_at(first).retry = jobs_[sender.job_index].retry;
      timeouts_.set(this->timer(now + model_->timeout.after, first), this->is_open());
    }
    return first;
  }

  // Sends a try whose replicas all go at once.
  template <std::size_t kCount>
  [[gnu::always_inline]] void dispatch(const Sender& sender, std::span<const Pick, kCount> picks) {
    const std::uint32_t count = picks.size();
    if (count == 0) [[unlikely]] {
      if (this->keeps_jobs()) return this->retry_or_lose(sender.job_index);
      return this->record_lost(sender.slot, sender.type, now);
    }
    statistics.batch(sender.slot).replicas += count;
    const std::uint32_t first = begin_try(sender, count);
    for (std::uint32_t k = 0; k < count; ++k) {
      this->place(first, k, picks[k].server, picks[k].size, sender.slot);
    }
    const bool limited = may(kFailures) && kCount != 2 && !model_->capacity.empty();
    if (limited && !has_room_for(picks)) {
      for (std::uint32_t k = 0; k < count; ++k) this->reject(first + k);
      return this->fail(first, Reason::kGivenUp);
    }
    if constexpr (Servers::kLindley) apply_lindley(first, count, limited);
    if constexpr (kCount == 2) {
      this->send(first, 2);
      this->send(first + 1, 2);
    } else {
      for (std::uint32_t k = 0; k < count; ++k) {
        limited && !this->has_room(picks[k].server) ? this->reject(first + k)
                                                    : this->send(first + k, count);
      }
    }
    if (may(kCancelling) && cancellation_.timed()) {
      const auto set = [&](Timers& timers, double patience) {
        timers.set(this->timer(now + patience, first), this->is_live());
      };
      set(this->first_patience_, cancellation_.first_patience);
      set(this->other_patience_, cancellation_.other_patience);
    }
  }

  [[nodiscard]] bool has_room_for(std::span<const Pick> picks) const {
    std::uint32_t accepted = 0;
    for (const Pick& pick : picks) accepted += static_cast<int>(this->has_room(pick.server));
    return accepted >= cancellation_.needed;
  }

  // Updates the workloads by Lindley's recursion, and accumulates the work that the try adds. Its
  // replicas still leave by their events.
  [[gnu::always_inline]] void apply_lindley(std::uint32_t first, std::uint32_t count,
                                            bool limited) {
    constexpr bool kPlain = !may(kCancelling);
    const double t = now;
    const Replica* replicas = &live_[first];
    const auto run = [&](const JobPlan& plan) __attribute__((always_inline)) {
      for (std::uint32_t k = 0; k < plan.count; ++k) {
        this->announce(replicas[k].server);
        plan.start[k] = later(servers_[replicas[k].server].free, t);
        plan.size[k] = replicas[k].duration;
        if (limited) plan.drop(k, !this->has_room(replicas[k].server), t);
      }
      const double done = resolve<kPlain>(cancellation_, t, plan, selection_room_);
      double busy = 0;
      double area = 0;
      for (std::uint32_t k = 0; k < plan.count; ++k) {
        const std::uint32_t s = replicas[k].server;
        double& free = servers_[s].free;
        const double start = later(free, t);
        const double until =
            free_after<kPlain, Base::kDetailed>(cancellation_, plan, k, done, start);
        free = Servers::kOneWorker ? until : this->workers_.occupy(s, t, until);
        const double end = Servers::kOneWorker ? until : later(free, t);
        busy += until - start;
        area += (end - start) * ((end + start) / 2 - t);
        if (this->options_->by_server) this->server_busy_[s] += until - start;
      }
      statistics.batch(statistics.slot()).busy += busy;
      statistics.batch(statistics.slot()).area += area;
    };
    if (count == 2) {
      std::array<double, 2> start, size;
      run({start.data(), size.data(), 2});
    } else {
      if (scratch_.size() < std::size_t{2} * count) scratch_.resize(std::size_t{2} * count);
      run({scratch_.data(), scratch_.data() + count, count});
    }
  }

  // A hedged try keeps all its candidates as absent replicas. Where each attempt may take any
  // that is not yet tried, those that were sent are moved to the front.

  [[nodiscard]] Offer first_attempt(Offer offer) const {
    if (model_->hedging.group > 0) offer.count = model_->hedging.group;
    return offer;
  }

  [[gnu::always_inline]] void dispatch_hedged(const Sender& sender, const Offer& offer,
                                              std::span<const Pick> picks) {
    const Hedging& hedging = model_->hedging;
    const bool listed = !may(kAnyServer) || offer.server != nullptr;
    const std::uint32_t count =
        listed ? offer.count : std::min(offer.count, model_->usable_count(offer.type));
    const std::uint32_t first = begin_try(sender, count);
    for (std::uint32_t k = 0; k < count; ++k) {
      const std::size_t cell = k * offer.stride;
      this->place(first, k, listed ? offer.server[cell] : 0, offer.size[cell], sender.slot);
    }
    Try& the_try = live_.try_at(first);
    const std::uint32_t attempts =
        std::min(hedging.attempts, hedging.group > 1 ? count / hedging.group : count);
    const Hedger& hedger = dispatcher_of(sender.id).hedger;
    the_try.due = hedger.delay() < kInfinity ? attempts - 1 : 0;
    if (the_try.due > 0 || hedger.tracks()) {
      hedges_.set(this->timer(now + hedger.delay(), first), this->is_open());
    }
    attempt(first, picks, 1);
    if (the_try.present == 0) this->review(first);
  }

  // Where the candidates of the try's next attempt begin.
  [[nodiscard]] std::uint32_t next_candidates(const Try& the_try) const {
    return model_->hedging.group > 0 ? the_try.attempt * model_->hedging.group : the_try.sent;
  }

  // Makes the try's next attempt, which sends nothing if the rule picked nothing.
  [[gnu::always_inline]] void attempt(std::uint32_t first, std::span<const Pick> picks,
                                      std::uint32_t replicas) {
    Try& the_try = live_.try_at(first);
    std::uint32_t r = first + next_candidates(the_try);
    ++the_try.attempt;
    if (picks.empty()) return;
    const Pick pick = picks[0];
    if (model_->hedging.group > 0) {
      r += pick.position;
    } else if (model_->listed()) {
      for (std::uint32_t to = r + pick.position; to > r; --to) {
        live_[to].server = live_[to - 1].server;
        live_[to].duration = live_[to - 1].duration;
      }
    }
    Replica& replica = live_[r];
    replica.server = pick.server;
    replica.duration = pick.size;
    ++the_try.sent;
    Batch& batch = statistics.batch(replica.slot);
    batch.replicas += 1;
    if (may(kFailures) && !this->has_room(pick.server)) return this->reject(r);
    // A replica's stay is counted from the start of its try.
    batch.presence -= now - replica.arrival;
    this->send(r, replicas);
  }

  // Chooses the replica of a hedge, among the candidates that its try has left.
  std::span<const Pick> choose_next(std::uint32_t first) {
    const Try& the_try = live_.try_at(first);
    const std::uint32_t begin = first + next_candidates(the_try);
    if (hedges_blindly_) {
      pick_ = {live_[begin].duration, live_[begin].server, 0};
      return {&pick_, 1};
    }
    const bool listed = model_->listed();
    const std::uint32_t group = listed ? model_->hedging.group : 1;
    const std::uint32_t end = group > 0 ? begin + group : first + the_try.replicas;
    scratch_servers_.clear();
    scratch_.clear();
    for (std::uint32_t r = begin; r < end; ++r) scratch_.push_back(live_[r].duration);
    for (std::uint32_t r = listed ? begin : first; r < (listed ? end : begin); ++r) {
      scratch_servers_.push_back(live_[r].server);
    }
    Offer offer{nullptr, scratch_.data(), 1, end - begin, the_try.type, 0, 0, the_try.id, {}};
    if (listed) {
      offer.server = scratch_servers_.data();
    } else {
      std::ranges::sort(scratch_servers_);
      offer.tried = scratch_servers_;
    }
    return router_.redraw.undoing_if_interrupted([&] {
      if (!source_.block.uniform.empty()) offer.uniform = router_.redraw.uniform();
      return route(offer);
    });
  }

  // The first of the hedges' timers ends, and starts a round.
  void end_hedge() {
    const Timer ended = hedges_.first();
    if (!this->is_open()(ended)) return pop_open(hedges_);
    const Try& the_try = live_.try_at(ended.holder);
    const std::uint32_t due =
        model_->hedging.stagger ? std::min<std::uint32_t>(the_try.due, 1) : the_try.due;
    const auto granted =
        static_cast<std::uint32_t>(earlier(due, dispatcher_of(the_try.id).hedger.tokens()));
    round_ = {.made_before = the_try.attempt,
              .due = due,
              .refused = due - granted,
              .unsent = granted,
              .replicas = the_try.sent + granted};
    send_round(ended.holder);
  }

  // Sends what is left of `round_`, and sets the try's next timer.
  [[gnu::noinline]] void send_round(std::uint32_t first) {
    Try& the_try = live_.try_at(first);
    Hedger& hedger = dispatcher_of(the_try.id).hedger;
    for (; round_.unsent > 0; --round_.unsent) {
      attempt(first, choose_next(first), round_.replicas);
      hedger.spend();
      --the_try.due;
    }
    const std::uint32_t made = round_.made_before;
    the_try.due -= round_.refused;
    the_try.attempt = made + std::max(round_.due, 1U);
    pop_open(hedges_);
    if (hedger.tracks() && made == 1) hedger.observe(true);
    if (the_try.due > 0) {
      const double start = live_[first].arrival;
      const double delay = hedger.tracks() ? (now - start) / made : hedger.delay();
      hedges_.set(this->timer(later(start + the_try.attempt * delay, now), first), this->is_open());
    }
    if (the_try.present == 0) this->review(first);
  }

  [[gnu::always_inline]] void pop_open(Timers& timers) {
    timers.pop(this->is_open(),
               [&]() __attribute__((always_inline)) { this->prefetch_tries(timers); });
  }

  const bool takes_pair_;      // see FastPath::kSendingPairs
  const bool hedges_blindly_;  // see FastPath::kBlindHedges
  Pick pick_{};
  std::vector<double> scratch_;
  std::vector<std::uint32_t> scratch_servers_;
  SelectionRoom selection_room_;
};

}  // namespace replicaq
