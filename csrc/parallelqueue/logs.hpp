// What the built-in monitors need of a run.
#pragma once

#include <cstdint>
#include <vector>

namespace replicaq::parallelqueue {

// The numbers waiting at each server, as changes. At times[i] the first ends[i] have happened.
struct QueueLog {
  std::vector<double> times;
  std::vector<std::int64_t> ends;
  std::vector<std::int32_t> changes;  // the server for one more, its complement for one fewer

  // Growing would copy the log, and touch twice the memory.
  void expect(std::size_t jobs) {
    times.reserve(2 * jobs);
    ends.reserve(2 * jobs);
    changes.reserve(4 * jobs);
  }

  void change(std::uint32_t server, int by) {
    changes.push_back(static_cast<std::int32_t>(by > 0 ? server : ~server));
  }

  // Of several looks at one time, the last stands.
  void look(double now) {
    if (times.empty() || times.back() != now) {
      times.push_back(now);
      ends.push_back(std::ssize(changes));
    } else {
      ends.back() = std::ssize(changes);
    }
  }
};

struct Routing {
  std::int64_t job;
  double arrival;
  std::uint32_t choices;  // how many of JobLog::choices are this job's
};

struct Completion {
  std::int64_t job;
  double arrival, departure;
};

// The jobs since the log was last emptied.
struct JobLog {
  std::vector<Routing> routings;
  std::vector<std::uint32_t> choices;
  std::vector<Completion> completions;

  void clear() {
    routings.clear();
    choices.clear();
    completions.clear();
  }
};

}  // namespace replicaq::parallelqueue
