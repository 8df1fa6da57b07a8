// The live jobs. Each is a hyperedge: a pooled record with a fixed run of replicas, which link
// into their servers' queues by index. Indices survive growth, copying and checkpoints.
#pragma once

#include <cstdint>

#include "measure/ledger.hpp"
#include "support/archive.hpp"
#include "support/buffer.hpp"
#include "support/scalar.hpp"

namespace replicaq {

struct Job {
  double arrival;
  std::int64_t id;  // its place among the arrivals, or -1 - server for an initial workload
  Ledger::Slot slot;
  std::uint32_t type;
  std::uint16_t replicas, present, started, finished;
};

enum class State : std::uint8_t { kAbsent, kWaiting, kServing, kSharing };

struct Replica {
  double size;  // in time at its server
  std::uint32_t job, server;
  // Neighbours in a list; in a heap, the parent or left sibling, and the right sibling.
  std::uint32_t previous, next;
  State state;
  bool started;
};

// What disciplines other than FCFS keep beside each replica. Least (key, order) is served first.
struct Rank {
  double key;
  double remaining;
  std::uint64_t order;  // of joining a queue
  std::uint32_t child;
};

class Hyperedges {
 public:
  Hyperedges(std::uint32_t width, bool ranked) : width_(width), ranked_(ranked) {}

  [[nodiscard]] std::uint32_t first_replica(std::uint32_t job) const { return job * width_; }
  [[nodiscard]] std::uint64_t live_jobs() const { return live_; }
  // Replicas that the live jobs have room for.
  [[nodiscard]] std::uint64_t room() const { return live_ * width_; }

  [[gnu::always_inline]] std::uint32_t acquire() {
    if (spare_ == kNone) [[unlikely]] {
      grow();
    }
    const std::uint32_t job = spare_;
    spare_ = jobs[job].type;
    ++live_;
    return job;
  }

  // The newest spare is reused first, as it is still in the cache.
  void release(std::uint32_t job) {
    jobs[job].type = spare_;
    spare_ = job;
    --live_;
  }

  void serialize(Archive& archive) { archive(jobs, replicas, ranks, spare_, live_); }

  Buffer<Job> jobs;
  Buffer<Replica> replicas;
  Buffer<Rank> ranks;

 private:
  [[gnu::noinline]] void grow() {
    const std::size_t old = jobs.size();
    const std::size_t added = 1 + 64 / width_;
    jobs.resize(old + added);
    replicas.resize(jobs.size() * width_);
    if (ranked_) ranks.resize(replicas.size());
    for (std::size_t job = jobs.size(); job-- > old;) {
      jobs[job].type = spare_;
      spare_ = job;
    }
  }

  std::uint32_t width_;
  bool ranked_;
  std::uint32_t spare_ = kNone;  // a list through Job::type
  std::uint64_t live_ = 0;
};

}  // namespace replicaq
