// The event engine's commonest cases, written out with nothing that they do not need: plain pairs
// and hedges under FCFS, and the sharing of PS and LAS.
//
// A sprint works on the same state as the layers below and does the same arithmetic in the same
// order, so it changes no bit. It leaves to them any instant at which more than one thing happens.
#pragma once

#include "event/sprint/lines.hpp"
#include "event/sprint/sharing.hpp"

namespace replicaq {

template <class Servers, Uses kUses>
using StepsOf = std::conditional_t<std::is_same_v<Servers, RankedServers>, SharingSteps<kUses>,
                                   LineSteps<Servers, kUses>>;

template <class Servers, Uses kUses>
class Sprint : public StepsOf<Servers, kUses> {
  using Base = StepsOf<Servers, kUses>;

 public:
  using Base::ledger, Base::now;

  Sprint(const Model& model, const Options& options, const StreamKey& key)
      : Base(model, options, key), sprints_(suits(model, uses_of(model, options))) {}

 protected:
  using Base::calendar_, Base::hedges_, Base::live_, Base::model_;

  // Whether run_block() is the quicker way to follow jobs out. It may take arrivals that no longer
  // matter, which a user's rule would notice.
  [[nodiscard]] bool sprints_out() const { return sprints_ && !model_->calls_user(); }

  std::int64_t run_block(const Goal& goal, std::int64_t quota) {
    if (!sprints_) return Base::run_block(goal, quota);
    const int jobs = this->jobs_within(goal);
    if (live_.room() + std::uint64_t{live_.width()} * jobs > this->options_->most_live) {
      return Base::run_block(goal, quota);
    }
    live_.reserve(jobs);
    if constexpr (kHedged) {
      if (live_.width() > 2 || !hedges_.in_order()) return sprint<ShortestQueue>(jobs, quota);
      hedges_.reserve(jobs, this->is_open());
    }
    if constexpr (kShares) {
      if (model_->calls_user()) return sprint<Called>(jobs, quota);
      if (std::holds_alternative<ShortestQueue>(model_->rule)) {
        return sprint<ShortestQueue>(jobs, quota);
      }
      if (model_->orders[0].discipline == Discipline::kLas) return sprint<All, true>(jobs, quota);
    }
    return sprint<All>(jobs, quota);
  }

 private:
  using Track = replicaq::Track<Servers>;
  static constexpr bool kShares = std::is_same_v<Servers, RankedServers>;
  static constexpr bool kHedged = Base::may(kHedges);
  static constexpr bool kDelays = Base::may(kCancelling);
  // So many plain pairs arrive together, if they come within this share of a service time.
  static constexpr int kGroup = 32;
  static constexpr double kLongestGroup = 1.0 / 16;

  [[nodiscard]] static bool suits(const Model& model, Uses uses) {
    if constexpr (kHedged) return suits_hedges(model, uses);
    if (model.candidates != 2) return false;
    const bool replicates = std::holds_alternative<All>(model.rule);
    if constexpr (!kShares) return supports(FastPath::kFcfsPairs, model) && replicates;

    if (!supports(FastPath::kSharing, model)) return false;
    const Discipline discipline = model.orders[0].discipline;
    if (discipline == Discipline::kLas) return replicates;
    const bool sends_one = std::holds_alternative<ShortestQueue>(model.rule) ||
                           (model.calls_user() && model.most_replicas() == 1);
    return discipline == Discipline::kPs && (replicates || sends_one);
  }

  [[nodiscard]] static bool suits_hedges(const Model& model, Uses uses) {
    // The loop that can delay cancelling can also keep records, which these steps do not.
    if (uses != (kDelays ? kHedges | kCancelling : kHedges)) return false;
    const Hedging& hedging = model.hedging;
    const bool known_rule = std::holds_alternative<ShortestQueue>(model.rule) ||
                            (std::holds_alternative<First>(model.rule) && hedging.group == 1);
    const bool equal_groups = hedging.attempts * hedging.group == model.candidates;
    return supports(FastPath::kFcfsHedges, model) && known_rule && equal_groups &&
           model.candidates <= kMostFixedWidth && hedging.attempts > 1 && hedging.delay < kInfinity;
  }

  template <class R, bool kLas = false>
  [[gnu::noinline]] std::int64_t sprint(const int jobs, std::int64_t quota) {
    constexpr bool kPair = std::is_same_v<R, All>;
    const Track track{&this->servers_[0],
                      live_.replicas.data(),
                      kHedged ? &live_.job_at(0) : nullptr,
                      &ledger.batch(static_cast<Ledger::Slot>(0)),
                      &ledger.batch(ledger.slot()),
                      this->options_->by_server ? this->server_busy_.data() : nullptr,
                      ledger.slot()};
    const Block& block = this->source_.block;
    const double* const arrival = block.arrival.data();
    const std::uint32_t* const server = block.server.data();
    const double* const size = block.size.data();
    const int begin = this->cursor_;
    int j = begin;
    int dropped = 0;
    const auto count_arrivals = [&] {
      this->cursor_ = j;
      this->arrivals += j - begin;
      if (!this->closed) this->awaited_ += j - begin - dropped;
      track.batch->arrivals += j - begin;
      track.batch->replicas += (kPair && !kHedged ? 2 : 1) * (j - begin - dropped);
    };
    try {
      for (; j < begin + jobs; ++j) {
        const double t = arrival[j];
        if (!catch_up<kPair, kLas>(track, t, quota)) break;
        now = t;
        const auto fetch = [&](int row) {
          prefetch_whole(track.servers[server[j + row * kStride + kLookahead / 2]]);
        };
        const auto fetch_root = [&](int cell) {
          track.prefetch_replica(track.servers[server[cell]].tail);
        };
        if (kHedged || kShares) fetch(0);
        if (kShares || (kHedged && !kPair)) fetch(1);
        if constexpr (kHedged) {
          this->template arrive_hedged<kPair>(track, t, this->arrivals + (j - begin), server + j,
                                              size + j);
        } else if constexpr (!kShares) {
          j = arrive_in_group(track, j, begin + jobs, quota);
        } else if constexpr (kLas) {
          this->servers_.prefetch_extra(server[j + kLookahead / 2]);
          this->servers_.prefetch_extra(server[j + kStride + kLookahead / 2]);
          const std::uint32_t first = live_.acquire_reserved();
          this->overtake(track, t, first, 0, server[j], size[j]);
          this->overtake(track, t, first + 1, 1, server[j + kStride], size[j + kStride]);
        } else if constexpr (kPair) {
          fetch_root(j + kLookahead / 4);
          fetch_root(j + kStride + kLookahead / 4);
          const std::uint32_t first = live_.acquire_reserved();
          this->share(track, t, first, 0, server[j], size[j]);
          this->share(track, t, first + 1, 1, server[j + kStride], size[j + kStride]);
        } else if constexpr (std::is_same_v<R, ShortestQueue>) {
          const auto shorter = [&](int job) {
            const bool second =
                track.servers[server[job + kStride]].length < track.servers[server[job]].length;
            return job + kStride * static_cast<int>(second);
          };
          fetch_root(shorter(j + kLookahead / 4));
          const int cell = shorter(j);
          this->share(track, t, live_.acquire_reserved(), 0, server[cell], size[cell]);
        } else {
          const auto job = static_cast<std::int64_t>(this->arrivals) + (j - begin);
          const auto picks = this->router_.route(this->dispatcher_of(job), R(), block.offer(j, job),
                                                 this->view(), t);
          dropped += static_cast<int>(picks.empty());
          if (picks.empty()) continue;
          this->share(track, t, live_.acquire_reserved(), 0, picks[0].server, picks[0].size);
        }
      }
    } catch (...) {
      count_arrivals();
      throw;
    }
    count_arrivals();
    return quota - std::int64_t{3} * (j - begin);
  }

  // Under FCFS a replica may join its line early, if it does not start before it arrives. Taking
  // jobs in groups spares the processor its guess at whether a job or an event comes next.
  // Returns the last job taken, at whose arrival the state is as if they had come one by one.
  [[gnu::always_inline]] int arrive_in_group(const Track& track, const int first, int end,
                                             std::int64_t& quota) {
    const Block& block = this->source_.block;
    const double* const arrival = block.arrival.data();
    const std::uint32_t* const server = block.server.data();
    const double* const size = block.size.data();
    end = std::min(end, first + kGroup);
    if (arrival[end - 1] - arrival[first] > kLongestGroup * model_->service_time) end = first + 1;
    // A replica that takes no time would end among the events that precede its arrival.
    const auto lasts = [&](int j) {
      return arrival[j] + earlier(size[j], size[j + kStride]) > arrival[j];
    };
    if (!lasts(first)) end = first + 1;
    int j = first;
    for (;; ++j) {
      prefetch(&track.servers[server[j + kLookahead / 2]]);
      prefetch(&track.servers[server[j + kStride + kLookahead / 2]]);
      this->arrive_pair(track, arrival[j], server + j, size + j);
      if (j + 1 >= end || !lasts(j + 1)) break;
    }
    if (j == first) return j;
    std::int64_t unlimited = INT64_MAX;
    catch_up<true, false>(track, arrival[j], unlimited);
    quota -= INT64_MAX - unlimited;
    now = arrival[j];
    return j;
  }

  // Takes what comes up to and at `time`. False if the quota ran out first.
  template <bool kPair, bool kLas>
  [[gnu::always_inline]] bool catch_up(const Track& track, double time, std::int64_t& quota) {
    for (; quota > 0; --quota) {
      const double timer = kHedged ? hedges_.next_time() : kInfinity;
      const double delay = kDelays ? this->delays_.next_time() : kInfinity;
      const double before = kHedged ? earlier(time, timer) : time;
      const double limit = kDelays ? earlier(before, delay) : before;
      if (calendar_.alone_by(limit) && (!kDelays || calendar_.first_due() < delay)) {
        const double t = now = calendar_.first_due();
        const std::uint32_t s = calendar_.pop_alone();
        kLas ? this->prefetch_events() : this->template prefetch_ahead<kPair>(track);
        if (track.servers[s].next != t) continue;
        if constexpr (kLas) {
          this->end_least_served(track, t, s);
        } else if constexpr (kShares) {
          this->template end_shared<kPair>(track, t, s);
        } else if constexpr (kHedged && kPair && !kDelays) {
          this->end_hedged_pair(track, t, s);
        } else if constexpr (kHedged) {
          this->template end_hedged<kPair>(track, t, s);
        } else {
          this->end_pair(track, t, s);
        }
      } else if (!calendar_.none_by(limit) && look_further(limit, delay)) [[unlikely]] {
        continue;
      } else if (kDelays && delay <= before) {
        now = delay;
        if (!this->end_delay_alone()) this->settle();
      } else if (kHedged && timer <= time) {
        now = timer;
        if constexpr (kHedged) kPair ? this->hedge_pair(track, timer) : this->hedge(track, timer);
      } else {
        return true;
      }
    }
    return false;
  }

  // Turns the calendar's wheel, and settles an instant that is not simple. False if nothing is due.
  [[gnu::noinline]] bool look_further(double limit, double delay) {
    const double event = this->next_in_calendar(limit);
    if (event <= limit && (event == delay || !calendar_.single_out(limit))) {
      now = event;
      this->settle();
    }
    return event <= limit;
  }

  const bool sprints_;
};

}  // namespace replicaq
