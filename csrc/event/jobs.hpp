// The jobs that are in the system. They are kept only under a timeout, where a job may outlive
// several tries. Otherwise a job is its one try.
#pragma once

#include <cstdint>
#include <vector>

#include "event/hyperedges.hpp"

namespace replicaq {

struct Job {
  std::int64_t id = kClosed;  // its place among the arrivals
  double arrival = 0;
  double first_start = kInfinity;  // of any replica of any try
  double size = 0;                 // before any slowdown
  double useful = 0;               // service that is wasted after all if the present try fails
  std::uint32_t type = 0;
  std::uint16_t retry = 0;                     // how many of its tries have failed
  Statistics::Slot slot = Statistics::kEarly;  // the batch in which it arrived
};

// A job keeps its index until it is closed, and a later job then reuses it.
class JobPool {
 public:
  Job& operator[](std::uint32_t i) { return all[i]; }
  [[nodiscard]] std::size_t live() const { return all.size() - spare_.size(); }

  std::uint32_t open(const Job& job) {
    if (spare_.empty()) {
      all.push_back(job);
      return all.size() - 1;
    }
    const std::uint32_t i = spare_.back();
    spare_.pop_back();
    all[i] = job;
    return i;
  }
  void close(std::uint32_t i) {
    all[i].id = kClosed;
    append(spare_, i);
  }

  std::vector<Job> all;

 private:
  std::vector<std::uint32_t> spare_;
};

}  // namespace replicaq
