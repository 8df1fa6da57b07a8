// A run of a ParallelQueue model: the event engine, with a script that draws and routes as that
// package does.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "parallelqueue/logs.hpp"
#include "parallelqueue/variates.hpp"

namespace replicaq::parallelqueue {

enum class Draw : std::uint8_t { kInterarrival, kSize };
enum class Progress : std::uint8_t { kPaused, kOver, kReplicaLimit };

struct Settings {
  std::uint32_t servers = 1, candidates = 1;
  bool replicates = true;  // or joins the shortest queue
  double threshold = 0;    // on queue length
  double horizon = 0;      // nothing happens at or after it
  std::uint64_t jobs = 0;
  std::uint64_t most_live = 0;                // replicas in the system
  std::optional<Variate> interarrival, size;  // without one, the host draws
  double rate = 1, service_time = 1;          // rough, for the calendar
  bool logs_queues = false, logs_routings = false, logs_completions = false;
  bool watched = false;  // tell the host of arrivals and completions,
  bool printed = false;  // or of everything
};

struct ReplicaEvent {
  int kind;  // a Happening; see event/scripted.hpp
  std::int64_t job;
  std::uint32_t server;
  double arrival;
  double start, size;  // of one that is finishing
};

struct QueueSize {
  std::uint32_t server, waiting;
  bool busy;
};

// The Python side of a run. Anything here may throw, and that ends the run.
class Host {
 public:
  virtual ~Host() = default;
  virtual double draw(Draw which) = 0;
  // Throws: the value cannot be a time.
  virtual void refuse(Draw which, double value) = 0;
  // Before an arrival or a completion is told: the queues that may have changed since the last.
  virtual void resized(std::span<const QueueSize> queues) = 0;
  virtual void arrived(std::int64_t job, std::span<const std::uint32_t> candidates) = 0;
  // `choices` get a replica each, or tie for the shortest queue. `choice` is the last one joined.
  virtual void routed(std::span<const std::uint32_t> choices, std::uint32_t choice) = 0;
  virtual void report(const ReplicaEvent& event) = 0;
};

class Run {
 public:
  explicit Run(Settings settings);
  Run(const Run&) = delete;
  Run& operator=(const Run&) = delete;
  ~Run();

  // Handles some thousands of events.
  Progress advance(Host& host);

  [[nodiscard]] double now() const;
  [[nodiscard]] std::uint64_t arrivals() const;

  const Settings settings;
  Generator generator;
  QueueLog queue_log;
  JobLog job_log;

 private:
  class Script;
  std::unique_ptr<Script> script_;
};

}  // namespace replicaq::parallelqueue
