// Redundancy(2) with exponential sizes as a textbook event simulator: a priority queue of
// completions, a deque for each server, a hash map of live jobs, and lazy cancellation.
#include <array>
#include <cstdint>
#include <deque>
#include <queue>
#include <random>
#include <unordered_map>
#include <vector>

namespace {

struct Completion {
  double time;
  int server;
  std::int64_t job;
  bool operator<(const Completion& other) const { return time > other.time; }
};

struct Job {
  double arrival;
  std::array<int, 2> servers;
};

struct Server {
  std::deque<std::int64_t> waiting;
  std::int64_t serving = -1;
};

}  // namespace

extern "C" double mean_response(int servers, double load, std::int64_t jobs, std::uint64_t seed) {
  std::mt19937_64 generator(seed);
  std::exponential_distribution<double> gap(load * servers), size(1);
  std::uniform_int_distribution<int> any(0, servers - 1), other(0, servers - 2);
  std::priority_queue<Completion> calendar;
  std::unordered_map<std::int64_t, Job> live;
  std::vector<Server> all(servers);

  const auto serve_next = [&](int index, double now) {
    Server& server = all[index];
    server.serving = -1;
    while (server.serving < 0 && !server.waiting.empty()) {
      if (live.contains(server.waiting.front())) server.serving = server.waiting.front();
      server.waiting.pop_front();
    }
    if (server.serving >= 0) calendar.push({now + size(generator), index, server.serving});
  };

  double next_arrival = gap(generator), total = 0;
  for (std::int64_t arrived = 0; arrived < jobs || !live.empty();) {
    if (arrived < jobs && (calendar.empty() || next_arrival < calendar.top().time)) {
      const int a = any(generator);
      int b = other(generator);
      b += b >= a;
      live[arrived] = {next_arrival, {a, b}};
      for (const int index : {a, b}) {
        all[index].waiting.push_back(arrived);
        if (all[index].serving < 0) serve_next(index, next_arrival);
      }
      ++arrived;
      next_arrival += gap(generator);
      continue;
    }
    const Completion event = calendar.top();
    calendar.pop();
    if (all[event.server].serving != event.job) continue;
    const auto found = live.find(event.job);
    const Job job = found->second;
    live.erase(found);
    total += event.time - job.arrival;
    for (const int index : job.servers) {
      if (all[index].serving == event.job) serve_next(index, event.time);
    }
  }
  return total / static_cast<double>(jobs);
}
