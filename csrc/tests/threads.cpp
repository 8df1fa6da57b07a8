// Whole runs on one, two and three threads, for ThreadSanitizer. Their bits must agree.
#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>

#include "event/fcfs_servers.hpp"
#include "event/loop.hpp"
#include "run/run.hpp"

namespace replicaq {

// All loops take their jobs alike, and one is far quicker to compile.
std::unique_ptr<Engine> make_event_engine(const Model& model, const Options& options,
                                          const StreamKey& key) {
  return make_loop<FcfsServers<true>, 0>(model, options, key);
}

namespace {

std::shared_ptr<Setup> make_setup(const Rule& rule, std::uint32_t servers = 1000) {
  auto setup = std::make_shared<Setup>();
  Model& model = setup->model;
  model.servers = servers;
  model.candidates = 2;
  model.rule = rule;
  model.rate = 0.3 * servers;
  model.interarrival = Distribution("exponential", {}, {}, {}, 1 / model.rate, 0);
  model.service = Distribution("exponential", {}, {}, {}, 1, 0);
  model.orders.emplace_back();
  setup->options.find_warmup = true;
  setup->options.sampled_servers = 1000;
  setup->options.summed_sizes = 2;
  setup->options.most_live = 1'000'000;
  return setup;
}

// The batches of a run that is cut into slices, copied, and left alone for a while. Its turns are
// short, so that help comes and goes.
std::vector<double> sums(const std::shared_ptr<Setup>& setup, int threads) {
  const auto advance = [](Run& run, std::uint64_t jobs) {
    while (run.advance(kInfinity, jobs, 0.05) == Status::kPaused) {
    }
  };
  constexpr std::uint64_t kTurnJobs = 5000;
  Run first(setup, {});
  first.use_threads(threads, kTurnJobs);
  advance(first, 100'001);
  Run run(first);
  run.use_threads(1, kTurnJobs);
  advance(run, 100'500);
  run.use_threads(threads, kTurnJobs);
  advance(run, 150'000);
  run.use_threads(1, kTurnJobs);
  advance(run, 260'000);
  run.use_threads(threads, 100 * kTurnJobs);
  advance(run, 320'000);
  while (!run.finish(100, 1)) {
  }
  if (run.pipelined() != (threads > 1)) std::abort();
  std::vector<double> all;
  const Statistics& statistics = run.engine().statistics;
  for (const Batch& batch : statistics.batches(0))
    all.insert(all.end(), {batch.response, batch.area});
  for (const Moments& drawn : statistics.drawn()) all.push_back(drawn.sum);
  for (const double jobs : statistics.response_tails()) all.push_back(jobs);
  return all;
}

// The time of so many turns, over that of the quicker way. One turn in ten is interrupted.
double time_of(HelpChooser& chooser, int turns, double help_cost) {
  constexpr double kStep = 1.0 / 64;
  double total = 0, work = 0;
  for (int turn = 0; work < turns; ++turn) {
    const double cost = chooser.helped() ? help_cost : 1, pause = turn % 10 == 9 ? 2 : 0;
    double done = kStep;
    while (!chooser.ends(done, pause + done * cost)) done += kStep;
    chooser.report(done, pause + done * cost);
    total += done * cost;
    work += done;
  }
  return total / work / std::min(help_cost, 1.0);
}

// A run keeps to the quicker way, also after the other has been, and a short one loses little.
bool follows_the_quicker() {
  HelpChooser chooser;
  if (time_of(chooser, 10, 5) > 1.1) return false;
  return std::ranges::all_of(std::array{0.6, 1.5, 0.6, 5.0},
                             [&](double cost) { return time_of(chooser, 2000, cost) < 1.05; });
}

}  // namespace

}  // namespace replicaq

int main() {
  using namespace replicaq;
  if (!follows_the_quicker()) {
    std::puts("A run kept to the slower way.");
    return 1;
  }
  // The last two have tables that are large enough for a relay.
  const std::array setups{make_setup(All()),         make_setup(ShortestQueue()),
                          make_setup(All()),         make_setup(All()),
                          make_setup(All(), 40'000), make_setup(ShortestQueue(), 5000)};
  setups[1]->options.log_jobs = setups[1]->options.by_server = true;
  setups[2]->model.cancellation.needed = 2;
  setups[3]->event_engine = true;
  setups[5]->options.log_jobs = true;
  for (const auto& setup : setups) {
    const std::vector<double> alone = sums(setup, 1);
    if (alone.empty() || sums(setup, 2) != alone || sums(setup, 3) != alone) {
      std::puts("Threads changed a result.");
      return 1;
    }
  }
  std::puts("The tests of threads passed.");
}
