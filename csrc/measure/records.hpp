// What a run keeps on request: every job, every replica, and snapshots. Python reads the structs
// as numpy records.
#pragma once

#include <cstdint>
#include <vector>

#include "measure/job_log.hpp"
#include "measure/options.hpp"
#include "support/archive.hpp"
#include "support/scalar.hpp"

namespace replicaq {

// NOLINTNEXTLINE(performance-enum-size): Python reads two bytes
enum class Fate : std::uint16_t { kNeeded, kSurplus, kCancelled, kExpired, kRejected, kAbandoned };

struct ReplicaRecord {
  std::int64_t job = 0;  // -1 - server for an initial workload
  double arrival = 0;
  double start = kNotYet;
  double end = kNotYet;
  double service = 0;
  std::int32_t server = 0;
  Fate fate = Fate::kNeeded;
  std::uint16_t retry = 0;
};

// A replica present at snapshots [first, last). A server's members are listed in queue order.
struct Member {
  std::int64_t job;
  std::uint32_t server, first, last, type;
};

struct Records {
  Records(const Options& options, std::uint32_t servers)
      : columns(options.watched.empty() ? servers : options.watched.size()),
        queue_length(options.snapshot_times.size() * columns),
        workload(queue_length.size()) {}

  // Past the limit, a snapshot that lacks a member is marked as having no hypergraph.
  void add_member(const Options& options, const Member& member) {
    if (members.size() < options.most_members) {
      members.push_back(member);
    } else if (member.first < whole_snapshots) {
      whole_snapshots = member.first;
    }
  }

  void serialize(Archive& archive, const Options& options);

  JobLog jobs;
  std::vector<ReplicaRecord> replicas;
  std::size_t columns;
  std::uint32_t snapshots = 0;  // taken so far
  std::uint32_t whole_snapshots = kNone;
  std::vector<std::int64_t> queue_length;  // a row for each snapshot
  std::vector<double> workload;
  std::vector<Member> members;
};

}  // namespace replicaq
