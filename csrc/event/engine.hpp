// The event engine: every policy under every discipline.
//
// Whatever happens at one instant happens in this order (see instant.hpp), until nothing is left:
// services end, finished jobs cancel their other replicas, servers take their next replica, and
// timers end. Then the next job may arrive (see arrival.hpp).
//
// With kFcfs every server is FCFS and nothing is hedged. A server's workload is then the time until
// it would be free, which the recursion gives; it decides no departure here.
#pragma once

#include <tuple>

#include "event/calendar.hpp"
#include "event/servers.hpp"
#include "event/timers.hpp"
#include "run/engine.hpp"
#include "workload/recursion.hpp"

namespace replicaq {

template <bool kFcfs>
class EventEngine final : public Engine {
 public:
  EventEngine(const Model& model, const Options& options, const StreamKey& key);
  [[nodiscard]] std::unique_ptr<Engine> clone() const override {
    return std::make_unique<EventEngine>(*this);
  }

  Status advance(const Goal& goal) override;
  Status follow(double last_arrival) override;
  [[nodiscard]] Carry carry(double time) const override;
  bool sample(double next, std::span<std::int64_t> queue_length,
              std::span<double> workload) override;
  void inspect(std::span<std::int64_t> queue_length, std::span<double> workload) override;
  void snapshot() override;
  void serialize(Archive& archive) override;

 private:
  struct Candidates;
  // Who starts first when cancel on start meets a tie: the job's id, the replica, and its server.
  using Claim = std::tuple<std::int64_t, std::uint32_t, std::uint32_t>;

  double next_event(double limit);
  double next_in_calendar(double limit);
  void prefetch_events(std::span<const Calendar::Entry> due) const;

  // arrival.hpp
  void add_initial_jobs();
  void arrive();
  std::uint32_t route(int j);
  std::uint32_t route_custom(const Candidates& candidates);
  std::uint32_t open_job(std::int64_t id, std::uint32_t type, std::uint32_t replicas);
  void foresee(std::uint32_t first, std::uint32_t count);
  void send(std::uint32_t r);
  void book(std::uint32_t s);

  // instant.hpp
  void settle();
  void finish(std::uint32_t r);
  void cancel_rest(std::uint32_t job);
  void cancel(std::uint32_t r, Fate fate);
  void depart(std::uint32_t r, double service, Fate fate);
  void close_job(std::uint32_t job);
  void mark_pending(std::uint32_t s);
  void resume(std::uint32_t s);
  void note_start(std::uint32_t r);
  void resume_first_claim();
  bool end_timer();

  Hyperedges live_;
  Servers<kFcfs> servers_;
  Calendar calendar_;
  Timers delays_, first_patience_, other_patience_, hedges_;
  std::uint64_t awaited_ = 0;                 // live jobs that arrived by the horizon
  std::int64_t counted_ = 0;                  // the ids below this did
  double blocked_until_ = 0;                  // the latest end of a cancellation's cost
  std::vector<std::uint64_t> log_rows_;       // of each replica, if they are logged
  std::vector<std::uint16_t> hedged_counts_;  // the replicas that each job may come to have

  const Cancellation cancellation_;
  const bool has_timers_;
  const bool prefetches_;
  bool due_now_ = false;
  std::vector<std::uint32_t> finished_, pending_, left_, positions_;
  std::vector<Claim> claims_;
  std::vector<double> job_room_;
  std::vector<std::uint8_t> taken_;
  Contest contest_;
};

}  // namespace replicaq
