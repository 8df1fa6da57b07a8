// The plain description of a system. Python validates it; replications share it, read-only.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "model/fast_paths.hpp"
#include "model/rules.hpp"
#include "model/user_rule.hpp"
#include "random/alias.hpp"
#include "random/distribution.hpp"
#include "support/scalar.hpp"

namespace replicaq {

inline constexpr std::uint32_t kMostReplicas = 65535;  // of one try

// When the replicas of a job leave.
struct Cancellation {
  std::uint32_t needed = 1;
  bool on_start = false;
  double delay = 0;  // infinite if finishing cancels nothing
  double cost = 0;
  double first_patience = kInfinity;
  double other_patience = kInfinity;

  [[nodiscard]] bool timed() const { return other_patience < kInfinity; }
  // The first completion removes the other replicas at once and for free, and nothing else does.
  [[nodiscard]] bool plain() const {
    return needed == 1 && delay == 0 && cost == 0 && !on_start && !timed();
  }
  [[nodiscard]] double patience(std::uint32_t position) const {
    return position == 0 ? first_patience : other_patience;
  }
};

// A try sends one replica at a time, each placed by the model's rule.
struct Hedging {
  bool active = false;
  double delay = 0;
  double quantile = 0;  // which the delay follows, if above 0
  bool stagger = false;
  double budget = kInfinity, burst = 0;
  std::uint32_t attempts = kMostReplicas;
  std::uint32_t group = 1;  // the candidates of an attempt; 0 for all that are not yet tried
};

struct Timeout {
  double after = kInfinity;
  std::uint32_t retries = 0;
  Distribution backoff;
  bool cancel = true;

  [[nodiscard]] bool active() const { return after < kInfinity || retries > 0; }
};

struct Pauses {
  Distribution every, length;
  double cycle = 0;  // the sum of their means
  // A server's first switch is rounded up to a multiple of `grid`, and then, unless `binary_grid`
  // is 0, to the nearest multiple of that. _simulation/run/pause_grid.py gives the reasons.
  double grid = 0, binary_grid = 0;

  [[nodiscard]] bool active() const { return cycle > 0; }
};

enum class ArrivalProcess : std::uint8_t {
  kRenewal,  // the times between arrivals are independent draws
  kSlotted,  // each is 1 more than the whole part of a draw, in slots
  kTrace,
};

enum class Replicas : std::uint8_t { kIid, kIdentical, kSlowdown };

// Those after kRos preempt.
enum class Discipline : std::uint8_t {
  kFcfs,
  kLcfs,
  kRos,
  kPs,
  kLas,
  kPlcfs,
  kSrpt,
  kLrf,
  kMrf,
  kPriority,
};

struct ServiceOrder {
  Discipline discipline = Discipline::kFcfs;
  std::vector<std::uint32_t> rank;  // of each job type, under kPriority
};

// Type t may use servers[first[t]] up to servers[first[t + 1]].
struct JobTypes {
  Alias choice;
  std::vector<std::uint32_t> first;
  std::vector<std::uint32_t> servers;
  std::vector<double> speeds;  // in the order of `servers`, or empty
  // The same with each type's servers rising, once sort() is called.
  std::vector<std::uint32_t> sorted;
  std::vector<double> sorted_speeds;

  [[nodiscard]] std::uint32_t count() const { return first.empty() ? 0 : first.size() - 1; }
  void sort();
  [[nodiscard]] double speed(std::uint32_t type, std::uint32_t server) const;
};

// Tables with a row for each job. The memory is the caller's.
struct Trace {
  std::span<const double> times;
  std::span<const double> sizes;
  std::span<const std::int64_t> servers;  // empty if candidates are drawn
  double stretch = 1;                     // multiplies the times

  [[nodiscard]] std::size_t columns() const {
    return times.empty() ? 0 : sizes.size() / times.size();
  }
  [[nodiscard]] double size(std::size_t job, std::size_t column) const {
    return sizes[job * columns() + column];
  }
};

// features.cpp says which of these options a model uses.
struct Model {
  std::uint32_t servers = 1;
  // The most candidates of a job; 0 if they are not listed, and the rule may take any server.
  std::uint32_t candidates = 1;
  Rule rule;
  UserRule user_rule;  // if `rule` is Called
  Cancellation cancellation;
  Hedging hedging;
  Timeout timeout;
  double refresh = 0;  // 0 for a current view

  ArrivalProcess arrivals = ArrivalProcess::kRenewal;
  Distribution interarrival;
  double slot = 1;  // the length of one
  Trace trace;
  Distribution service;
  Replicas replicas = Replicas::kIid;
  Distribution slowdown;
  std::vector<double> speeds;  // empty if all are 1
  JobTypes types;
  std::vector<ServiceOrder> orders;
  std::vector<std::uint32_t> order_of;  // for each server; empty if all use orders[0]
  // One for all servers or one for each. Empty means one worker, and no limit.
  std::vector<std::uint32_t> workers, capacity;
  Pauses pauses;
  std::vector<double> initial;

  // Rough scales, which size histograms, batches and calendars.
  double rate = 1;
  double service_time = 1;

  [[nodiscard]] bool replays() const { return arrivals == ArrivalProcess::kTrace; }
  [[nodiscard]] bool listed() const { return candidates > 0; }
  [[nodiscard]] bool calls_user() const { return std::holds_alternative<Called>(rule); }
  // Whether a job's sizes are those at speed 1, as their servers are yet to be chosen.
  [[nodiscard]] bool raw_sizes() const {
    return !listed() || (calls_user() && !user_rule.sizes_by_position);
  }
  [[nodiscard]] std::uint32_t sizes_for_each_job() const {
    if (listed()) return candidates;
    return hedging.active ? std::min(hedging.attempts, servers) : 1;
  }
  // The most replicas that a try can have, sent or not.
  [[nodiscard]] std::uint32_t most_replicas() const;
  [[nodiscard]] bool reads_queues() const;
  // Whether ranking.hpp chooses the servers, in place of the router.
  [[nodiscard]] bool has_ranking() const;
  // Whether a try's fate is known when it is sent, so that Lindley's recursion holds.
  [[nodiscard]] bool obeys_lindley() const { return supports(FastPath::kLindley, *this); }

  [[nodiscard]] double busy_servers() const { return earlier(rate * service_time, servers); }
  [[nodiscard]] double mean_workers() const;
  [[nodiscard]] std::uint32_t workers_at(std::uint32_t server) const {
    return workers.empty() ? 1 : workers[workers.size() > 1 ? server : 0];
  }
  // Only if there is a limit.
  [[nodiscard]] std::uint32_t capacity_at(std::uint32_t server) const {
    return capacity[capacity.size() > 1 ? server : 0];
  }
  [[nodiscard]] const ServiceOrder& order(std::uint32_t server) const {
    return orders[order_of.empty() ? 0 : order_of[server]];
  }
  [[nodiscard]] bool all_fcfs() const {
    return orders.size() == 1 && orders[0].discipline == Discipline::kFcfs;
  }

  // The servers that a job type may use, rising.
  [[nodiscard]] std::uint32_t usable_count(std::uint32_t type) const {
    return types.first.empty() ? servers : types.first[type + 1] - types.first[type];
  }
  [[nodiscard]] std::uint32_t usable(std::uint32_t type, std::uint32_t index) const {
    return types.first.empty() ? index : types.sorted[types.first[type] + index];
  }

  [[nodiscard]] bool equal_speeds() const { return speeds.empty() && types.speeds.empty(); }
  [[nodiscard]] double speed(std::uint32_t server) const {
    return speeds.empty() ? 1 : speeds[server];
  }
  [[nodiscard]] double speed(std::uint32_t type, std::uint32_t server) const {
    return types.speeds.empty() ? speed(server) : speed(server) * types.speed(type, server);
  }
  [[nodiscard]] double time_at(std::uint32_t type, std::uint32_t server, double size) const {
    return equal_speeds() ? size : earlier(size / speed(type, server), kLongest);
  }
  [[nodiscard]] double time_at_usable(std::uint32_t type, std::uint32_t index, double size) const {
    if (equal_speeds()) return size;
    const double own = types.speeds.empty() ? 1 : types.sorted_speeds[types.first[type] + index];
    return earlier(size / (speed(usable(type, index)) * own), kLongest);
  }
};

}  // namespace replicaq
