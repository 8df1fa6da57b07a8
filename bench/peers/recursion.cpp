// The FCFS recursion for Redundancy(2) with exponential sizes, written plainly on <random>.
#include <algorithm>
#include <cstdint>
#include <random>
#include <vector>

extern "C" double mean_response(int servers, double load, std::int64_t jobs, std::uint64_t seed) {
  std::mt19937_64 generator(seed);
  std::exponential_distribution<double> gap(load * servers), size(1);
  std::uniform_int_distribution<int> any(0, servers - 1), other(0, servers - 2);
  std::vector<double> free(servers);
  double now = 0, total = 0;
  for (std::int64_t job = 0; job < jobs; ++job) {
    now += gap(generator);
    const int a = any(generator);
    int b = other(generator);
    b += b >= a;
    const double end_a = std::max(now, free[a]) + size(generator);
    const double end_b = std::max(now, free[b]) + size(generator);
    const double done = std::min(end_a, end_b);
    free[a] = std::max(free[a], done);
    free[b] = std::max(free[b], done);
    total += done - now;
  }
  return total / static_cast<double>(jobs);
}
