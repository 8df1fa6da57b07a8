// The event engine in a checkpoint: from its pools, heaps and calendar to an EventState, and back.
#pragma once

#include "event/sending.hpp"
#include "event/state.hpp"

namespace replicaq {

template <class Servers, Uses kUses>
class Saving : public Sending<Servers, kUses> {
  using Base = Sending<Servers, kUses>;

 public:
  using Base::Base;

  [[gnu::cold]] void serialize(Archive& archive) override {
    Engine::serialize(archive);
    archive.value("blocked_until", this->blocked_until_);
    this->dispatcher_.serialize(archive);
    this->round_.serialize(archive);
    this->pauses_.serialize(archive, this->now);
    EventState state;
    state.servers.resize(model_->servers);
    if (!archive.reading()) save(state);
    state.serialize(archive, *model_);
    if (archive.reading()) restore(state);
    servers_.serialize(archive);
  }

 protected:
  using Base::live_, Base::log_rows_, Base::model_, Base::jobs_, Base::servers_;

 private:
  using typename Base::Replica;

  // In the order of EventState::timers.
  std::array<Timers*, EventState::kRetry + 1> timers() {
    return {&this->delays_, &this->first_patience_, &this->other_patience_,
            &this->hedges_, &this->timeouts_,       &this->retries_};
  }

  [[gnu::cold]] void save(EventState& state) {
    std::vector<std::uint32_t> job_rows;
    for (const Job& job : jobs_.all) {
      job_rows.push_back(job.id == kClosed ? kNone : state.jobs.size());
      if (job.id != kClosed) state.jobs.push_back(job);
    }
    const std::vector<std::uint32_t> firsts = live_.firsts();
    std::vector<std::uint32_t> row_of(live_.replicas.size());
    for (const std::uint32_t first : firsts) {
      Try the_try{.id = std::ssize(state.tries),
                  .replicas = static_cast<std::uint16_t>(live_.width())};
      if constexpr (Base::kDetailed) the_try = live_.try_at(first);
      const bool has_job = the_try.job_index != kNone && jobs_[the_try.job_index].id == the_try.id;
      the_try.job_index = has_job ? job_rows[the_try.job_index] : kNone;
      state.tries.push_back({the_try, live_[first].arrival, live_[first].slot});
      for (std::uint32_t r = first; r < first + the_try.replicas; ++r) {
        row_of[r] = state.replicas.size();
        state.replicas.push_back(row_for(live_[r], r < log_rows_.size() ? log_rows_[r] : 0));
      }
    }
    servers_.save(live_, state,
                  [&](std::uint32_t r) -> auto& { return state.replicas[row_of[r]]; });
    for (std::size_t kind = 0; kind < state.timers.size(); ++kind) {
      const bool retry = kind == EventState::kRetry;
      const auto current = [&](const Timer& timer) { return retry || this->is_live()(timer); };
      for (const Timer& timer : timers()[kind]->list(current)) {
        const std::size_t row = std::ranges::lower_bound(firsts, timer.holder) - firsts.begin();
        state.timers[kind].push_back({timer.time, retry ? job_rows[timer.holder] : row});
      }
    }
  }

  [[gnu::cold]] void restore(const EventState& state) {
    for (const Job& job : state.jobs) this->open_job(job);
    std::vector<std::uint32_t> firsts;
    std::vector<std::pair<std::uint32_t, const ReplicaRow*>> present;
    const ReplicaRow* row = state.replicas.data();
    for (const TryRow& the_try : state.tries) {
      const std::uint32_t first =
          this->open_try(the_try.id, the_try.type, the_try.replicas, the_try.slot);
      const std::size_t before = present.size();
      firsts.push_back(first);
      for (std::uint32_t k = 0; k < the_try.replicas; ++k, ++row) {
        restore_replica(first, k, the_try, *row);
        if (live_[first + k].present()) present.emplace_back(first + k, row);
      }
      if constexpr (Base::kDetailed) {
        live_.try_at(first) = the_try;
        live_.try_at(first).present = present.size() - before;
      }
    }
    servers_.restore(state);
    std::ranges::sort(present, {}, [](const auto& each) { return each.second->order; });
    for (const auto& [r, saved] : present) servers_.put_back(live_, r, *saved);
    this->calendar_.start_at(this->now);
    for (std::uint32_t s = 0; s < model_->servers; ++s) {
      const double next = servers_[s].next;
      if (next >= this->now && next < kInfinity) this->calendar_.push(next, s);
    }
    for (std::size_t kind = 0; kind < state.timers.size(); ++kind) {
      Archive::require(Base::kDetailed || state.timers[kind].empty(), "a timer");
      for (const auto& [time, holder] : state.timers[kind]) {
        const Timer timer = kind == EventState::kRetry ? Timer{time, ticket_of(jobs_[holder].id, 0),
                                                               static_cast<std::uint32_t>(holder)}
                                                       : this->timer(time, firsts[holder]);
        timers()[kind]->set(timer, [](const Timer&) { return true; });
      }
    }
    if (this->round_.unsent > 0) {
      const auto& hedges = state.timers[EventState::kHedge];
      Archive::require(!hedges.empty() && this->round_.unsent <= state.tries[hedges[0].holder].due,
                       "round.unsent");
    }
  }

  void restore_replica(std::uint32_t first, std::uint32_t k, const TryRow& the_try,
                       const ReplicaRow& row) {
    Replica& replica = live_[first + k];
    this->place(first, k, row.server, row.size, the_try.slot);
    if (row.state >= State::kServing) replica.start = row.start;
    replica.arrival = the_try.arrival;
    replica.state = row.state;
    if (row.state == State::kAbsent || !this->logs(replica)) return;
    Archive::require(row.log_row < this->records.replicas.size(), "replica.log_row");
    log_rows_.resize(live_.replicas.size());
    log_rows_[first + k] = row.log_row;
  }
};

}  // namespace replicaq
